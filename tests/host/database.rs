//! A real PostgreSQL under pgbench, against its own statistics.

use crate::support::files::*;
use crate::support::{Lab, items, number};

#[test]
#[ignore = "needs root and PostgreSQL"]
fn the_log_the_busiest_table_and_the_journal_stand_out() {
    let lab = Lab::new();
    let device = lab.loop_device("disk.img", "1G");
    mount(&lab, "ext4", &device, "data");
    let data = lab.path("data").display().to_string();
    let as_postgres = |script: &str| {
        lab.run(&format!("setpriv --reuid postgres --regid postgres --clear-groups env PATH=$(echo /usr/lib/postgresql/*/bin):$PATH PGHOST={data} sh -ec \"{script}\""))
    };
    lab.run("chmod 755 .; chown postgres data");
    lab.finally("kill -QUIT $(head -1 data/pg/postmaster.pid); sleep 1");
    as_postgres(&format!(
        "initdb -N data/pg; pg_ctl -D data/pg -l data/log -o '-k {data} -c listen_addresses= -c autovacuum=off' start; pgbench -qi -s 5"
    ));
    let ask = |query: &str| as_postgres(&format!("psql -Atqc checkpoint -c \\\"{query}\\\""));
    let logged = || ask("select wal_bytes from pg_stat_wal").parse::<u64>().unwrap();
    let before = logged();
    lab.run("sync -f data");

    let recorder = lab.trace(&format!("record {device} --out heat --epoch 1s"));
    as_postgres("pgbench -n -c 2 -R 300 -T 6");
    let wal_bytes = logged() - before;
    recorder.stop();

    let table = ask(
        "select pg_relation_filepath(relid) from pg_statio_user_tables order by heap_blks_read desc limit 1",
    );
    let files = lab.device("files heat --sort bytes");
    let story = lab.run("blkheat files heat --sort bytes");
    let first_table = items(&files["files"])
        .iter()
        .filter_map(|file| file["path"].as_str())
        .find(|path| path.contains("/base/"));
    assert_eq!(first_table, Some(&*format!("{data}/pg/{table}")), "{story}");
    assert!(
        bytes_of_kind(&files, "journal") > 0 && bytes_of_kind(&files, "unknown") == 0,
        "{story}"
    );
    // Each commit writes its last page again, so the disk gets more than PostgreSQL logs.
    let folders = lab.device("files heat --by folder --sort bytes");
    assert_eq!(folders["files"][0]["path"], format!("{data}/pg/pg_wal"), "{story}");
    assert!(
        number(&folders["files"][0]["write_bytes"]) >= wal_bytes,
        "{wal_bytes} were logged: {story}"
    );
    println!("{wal_bytes} bytes were logged.\n{story}\n{}", lab.run("blkheat why heat"));
}
