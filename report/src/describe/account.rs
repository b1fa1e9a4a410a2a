//! Whom and what each program waited behind.

use blkheat_model::text::{latency, percent};

use crate::findings::{Accounts, waiting};
use crate::sheet::{Sheet, cells, numbers, words};

pub(super) const ESTIMATED: &str = "This source has not measured each process's waits, so they are estimated from means. It cannot tell apart processes of one name, and misses bursts within an epoch.";
/// A smaller part gets no row.
const LEAST_SHARE: f64 = 0.01;

pub fn describe(sheet: &mut Sheet, accounts: &Accounts, top: usize) {
    let mut rows = Vec::new();
    for row in accounts.account.iter().take(top) {
        let pid = row.pid.map(|pid| format!(" (pid {pid})")).unwrap_or_default();
        let mut whose = [
            row.tenant.as_deref().unwrap_or_default().to_owned(),
            format!("{}{pid}", row.process.as_deref().unwrap_or_default()),
            row.device.as_deref().unwrap_or("-").to_owned(),
            latency(row.wait_ns as f64),
        ];
        for part in &row.parts {
            let share = part.wait_ns as f64 / row.wait_ns as f64;
            if share >= LEAST_SHARE {
                let [tenant, process, device, waited] = std::mem::take(&mut whose);
                rows.push(cells![
                    tenant,
                    process,
                    device,
                    waited,
                    percent(share),
                    waiting::cause(part)
                ]);
            }
        }
    }
    sheet.table(
        &[
            words("tenant"),
            words("process"),
            words("device"),
            numbers("waited"),
            numbers("share"),
            words("went to"),
        ],
        rows,
    );
    if accounts.account_is_estimated {
        sheet.say(ESTIMATED);
    }
}
