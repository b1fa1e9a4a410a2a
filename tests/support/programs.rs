//! A real program on the filesystem that a test has mounted on `data`.

use super::{Background, Lab, sleep, wait_for};

/// SQLite, committing one row after another.
pub struct Sqlite(Background);

impl Sqlite {
    pub fn start(lab: &Lab) -> Self {
        lab.run("sqlite3 data/rows.db 'create table if not exists rows(value)'");
        let statements = "echo .timer on; yes 'insert into rows values(1);'";
        let sqlite =
            Self(lab.start(&format!("exec stdbuf -oL sqlite3 data/rows.db < <({statements})")));
        wait_for("SQLite to commit", || (sqlite.commits().len() >= 10).then_some(()));
        sqlite
    }

    /// The seconds that each commit took, by SQLite's own clock.
    pub fn commits(&self) -> Vec<f64> {
        let said = self.0.said();
        said.lines()
            .filter_map(|line| {
                line.strip_prefix("Run Time: real ")?.split(' ').next()?.parse().ok()
            })
            .collect()
    }

    /// Fails unless it commits nothing for a second.
    pub fn expect_hung(&self) {
        sleep(0.5);
        let before = self.commits().len();
        sleep(1.0);
        assert_eq!(self.commits().len(), before);
    }
}
