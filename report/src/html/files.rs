//! A device's files, with numbered siblings as one line that opens.

use blkheat_analysis::Analysis;
use blkheat_analysis::files::{FileRanking, Grouping, Order, RankedFile, Ranking};
use blkheat_model::epoch::TenantLoad;
use blkheat_model::series::Series;
use blkheat_model::text::{grouped, percent, printable};
use maud::{Markup, html};

use crate::describe::files::absence;

const LINES: usize = 8;

pub struct FileList {
    order: Order,
    ranking: Ranking,
    /// For each line.
    members: Vec<Vec<RankedFile>>,
}

impl FileList {
    pub fn of(series: &Series, order: Order) -> Self {
        let mut ranking = FileRanking::new(Grouping::Family, order, LINES);
        ranking.push_series(series);
        let outcome = ranking.outcome();
        let members = |line: &RankedFile| {
            if line.is_a_family() {
                ranking.members_of(&line.name)
            } else {
                Vec::new()
            }
        };
        Self {
            order,
            members: outcome.files.iter().map(members).collect(),
            ranking: outcome,
        }
    }

    /// The name is first and wraps, so that the numbers stay in view on a phone.
    pub fn table(&self, series: &Series) -> Markup {
        if let Some(reason) = absence(series, &self.ranking) {
            return html! { p.hint { (reason) } };
        }
        html! {
            table.files {
                thead { tr {
                    th.words { "file" } th { "share of " (self.order) } th { "read" } th { "written" }
                    th.wide { "requests" } th.wide.words { "mostly by" }
                } }
                tbody {
                    @for (file, members) in self.ranking.files.iter().zip(&self.members) {
                        tr {
                            td.words { (name(file, members)) }
                            td { (percent(file.share)) } td { (file.read_bytes) } td { (file.write_bytes) }
                            td.wide { (grouped(file.reads + file.writes)) }
                            td.wide.words { (printable(file.tenant.as_deref().map_or("-", TenantLoad::label))) }
                        }
                    }
                }
            }
        }
    }
}

fn name(file: &RankedFile, members: &[RankedFile]) -> Markup {
    html! {
        @if members.is_empty() { (printable(&file.label())) } @else {
            details {
                summary { (printable(&file.label())) }
                @for member in members { div.hint { (percent(member.share)) " " (printable(&member.label())) } }
                @if members.len() == LINES { div.hint { "These are its busiest." } }
            }
        }
    }
}
