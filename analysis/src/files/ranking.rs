//! Ranks files or folders by their requests, their bytes or the time that was waited for them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use blkheat_model::epoch::{
    Epoch, FileFlow, FileKind, FileLoad, FileName, FileTally, Files, Sampling,
};
use blkheat_model::series::{Detail, FileDetail, Series};
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, Span};
use rayon::prelude::*;
use serde::Serialize;

use crate::Analysis;
use crate::purposes::{PurposeShare, purpose_shares};

/// Beyond so many pairs of a file and a tenant, the smallest are rolled up into their folders.
const MOST_LOADS: usize = 16_384;

/// Fewer files than this are no crowd.
const CROWD: u64 = 1000;

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
    strum::VariantNames,
)]
#[strum(serialize_all = "lowercase")]
pub enum Grouping {
    #[default]
    File,
    Folder,
    /// Files, with numbered siblings added up.
    Family,
}

impl Grouping {
    /// What a file counts under.
    fn name_for(self, name: &FileName) -> FileName {
        match self {
            Self::File => name.clone(),
            Self::Folder => name.by_folder(),
            Self::Family => name.family().unwrap_or_else(|| name.clone()),
        }
    }

    /// Whether a file counts under one line of a ranking.
    pub fn includes(self, line: &FileName, name: &FileName) -> bool {
        line == name || self != Self::File && self.name_for(name) == *line
    }

    /// A file without a sibling stays itself.
    fn group<'a>(self, loads: impl Iterator<Item = &'a FileLoad> + Clone) -> Files {
        if self != Self::Family {
            return renamed(loads, |name| self.name_for(name));
        }
        let mut members = BTreeMap::<FileName, BTreeSet<&FileName>>::new();
        for load in loads.clone().filter(|load| !load.is_idle()) {
            members.entry(self.name_for(&load.name)).or_default().insert(&load.name);
        }
        let grouped = loads.map(|load| {
            let name = self.name_for(&load.name);
            let has_siblings = members
                .get(&name)
                .is_some_and(|all| all.iter().any(|other| other.path != load.name.path));
            if has_siblings {
                FileLoad {
                    name,
                    deleted: false,
                    rolled_up: (!load.is_idle()).into(),
                    ..load.clone()
                }
            } else {
                load.clone()
            }
        });
        FileTally::of(grouped, MOST_LOADS).into_files()
    }
}

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
    strum::VariantNames,
)]
#[strum(serialize_all = "lowercase")]
pub enum Order {
    #[default]
    Requests,
    Bytes,
    Time,
}

impl Order {
    fn measure(self, flow: FileFlow) -> u64 {
        match self {
            Self::Requests => flow.requests,
            Self::Bytes => flow.bytes,
            Self::Time => flow.wait_ns,
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct RankedFile {
    #[serde(skip)]
    pub name: FileName,
    pub path: Option<Arc<str>>,
    pub kind: FileKind,
    pub inode: Option<u64>,
    pub deleted: bool,
    /// The tenant that did most, by the measure of the ranking.
    pub tenant: Option<Arc<str>>,
    pub reads: u64,
    pub writes: u64,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
    /// Queue time and device time, summed over all requests.
    pub wait_ns: u64,
    /// Of the device's total, by the measure of the ranking.
    pub share: f64,
    /// At most so many files are added up in this line. Where requests were sampled, there may be more.
    pub rolled_up: Option<u64>,
    #[serde(skip)]
    is_sampled: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub purposes: Vec<PurposeShare>,
}

impl RankedFile {
    /// The name, with what else a reader must know of it.
    pub fn label(&self) -> String {
        self.name.label() + &self.note()
    }

    pub fn is_a_family(&self) -> bool {
        self.kind == FileKind::File && self.rolled_up.is_some()
    }

    /// ` (deleted)`, how many files are added up, or nothing.
    pub fn note(&self) -> String {
        match self.rolled_up {
            _ if self.kind == FileKind::Others => String::new(),
            _ if self.deleted => " (deleted)".to_owned(),
            // A file that no sampled request fell on was never seen.
            Some(_) if self.is_sampled => " (an unknown number of files)".to_owned(),
            Some(1) => " (1 file)".to_owned(),
            Some(count) => format!(" (up to {} files)", blkheat_model::text::grouped(count)),
            None => String::new(),
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Ranking {
    pub observed_seconds: Span,
    pub requests: u64,
    /// The requests of epochs that were recorded without files. They are counted as unknown, unless there are no others.
    pub requests_without_files: u64,
    pub unknown_share: f64,
    /// Up to so many requests could not be counted, and so are in no line.
    #[serde(skip_serializing_if = "is_zero")]
    pub lost: u64,
    /// If the list is cut, its last line holds the rest, so that it still adds up to the device's total.
    pub files: Vec<RankedFile>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// Adds up the files of a device's epochs.
pub struct FileRanking {
    grouping: Grouping,
    order: Order,
    top: usize,
    tally: FileTally,
    observed: Span,
    without_files: FileLoad,
    lost: u64,
    is_sampled: bool,
}

impl FileRanking {
    pub fn new(grouping: Grouping, order: Order, top: usize) -> Self {
        Self {
            grouping,
            order,
            top,
            tally: FileTally::new(MOST_LOADS),
            observed: Span::ZERO,
            without_files: FileLoad::default(),
            lost: 0,
            is_sampled: false,
        }
    }

    pub fn add(&mut self, files: &Files, observed: Span, sampling: Option<Sampling>) {
        self.is_sampled |= sampling.is_some_and(|sampling| sampling.unexamined() > 0);
        self.observed += observed;
        for load in &files.0 {
            self.tally.add(load.without_extents());
        }
    }

    /// The files of one line of a ranking by families. Their shares are still of the whole device.
    pub fn members_of(&self, family: &FileName) -> Vec<RankedFile> {
        let files = self.tally.clone().into_files();
        let all = sum_of(&files.0);
        let mut lines = self.ranked(&files);
        lines.retain(|loads| Grouping::Family.includes(family, &loads[0].name));
        lines.into_iter().take(self.top).map(|loads| self.line(loads, all)).collect()
    }

    /// One line from the loads of all tenants on one file.
    fn line(&self, loads: &[FileLoad], all: FileFlow) -> RankedFile {
        let mut sum = FileLoad { name: loads[0].name.clone(), ..FileLoad::default() };
        for load in loads {
            sum.add(load);
        }
        let with_tenant = loads.iter().filter(|load| load.tenant.is_some());
        let leader =
            with_tenant.max_by_key(|load| (self.order.measure(load.both()), load.both().bytes));
        RankedFile {
            path: sum.name.path.clone(),
            kind: sum.name.kind,
            inode: Some(sum.name.inode).filter(|&inode| inode != 0),
            deleted: sum.deleted,
            tenant: leader.and_then(|load| load.tenant.clone()),
            reads: sum.flows.read.requests,
            writes: sum.flows.write.requests,
            read_bytes: Bytes(sum.flows.read.bytes),
            write_bytes: Bytes(sum.flows.write.bytes),
            wait_ns: sum.both().wait_ns,
            share: share(self.order.measure(sum.both()), self.order.measure(all)),
            rolled_up: Some(sum.rolled_up).filter(|&count| count > 0),
            is_sampled: self.is_sampled,
            purposes: purpose_shares(&sum.purposes),
            name: sum.name,
        }
    }

    /// Where a crowd of small files that are too light to be listed weighs much together, it becomes its folder.
    fn with_crowd_rolled_up(&self, files: Files, all: FileFlow) -> Files {
        let ranked = self.ranked(&files);
        let (listed, cut) = ranked.split_at(self.top.min(ranked.len()));
        let cut = || cut.iter().copied().flatten();
        let mut folders = BTreeMap::<FileName, (u64, u64)>::new();
        for load in cut() {
            let own = (load.name.kind == FileKind::Folder).then(|| load.name.clone());
            for folder in
                std::iter::successors(own.or_else(|| load.name.parent()), FileName::parent)
            {
                let (weight, count) = folders.entry(folder).or_default();
                *weight = weight.saturating_add(self.order.measure(load.both()));
                *count = count.saturating_add(load.rolled_up.max(1));
            }
        }
        let heaviest = folders.values().map(|(weight, _)| *weight).max().unwrap_or(0);
        let is_a_crowd = |weight: u64, count: u64| {
            count >= CROWD && weight > heaviest / 2 && weight > self.order.measure(all) / 10
        };
        // Of the folders that hold most of it, the deepest comes last.
        let Some((crowded, _)) =
            folders.into_iter().rfind(|(_, (weight, count))| is_a_crowd(*weight, *count))
        else {
            return files;
        };
        let is_inside = |name: &FileName| {
            std::iter::successors(name.parent(), FileName::parent).any(|folder| folder == crowded)
        };
        let rolled = cut().map(|load| {
            if is_inside(&load.name) {
                load.clone().rolled_into(crowded.clone())
            } else {
                load.clone()
            }
        });
        FileTally::of(listed.iter().copied().flatten().cloned().chain(rolled), MOST_LOADS)
            .into_files()
    }

    /// The loads of each line, the heaviest line first.
    fn ranked<'a>(&self, files: &'a Files) -> Vec<&'a [FileLoad]> {
        let mut lines: Vec<_> = files
            .0
            .chunk_by(|left, right| left.name == right.name)
            .filter(|loads| !loads.iter().all(FileLoad::is_idle))
            .collect();
        lines.sort_by_cached_key(|loads| {
            let sum = sum_of(loads);
            Reverse((self.order.measure(sum), sum.bytes))
        });
        lines
    }
}

fn sum_of(loads: &[FileLoad]) -> FileFlow {
    let mut sum = FileFlow::default();
    for load in loads {
        sum.add(&load.both());
    }
    sum
}

fn renamed<'a>(
    loads: impl Iterator<Item = &'a FileLoad>,
    name: impl Fn(&FileName) -> FileName,
) -> Files {
    FileTally::of(loads.map(|load| load.clone().rolled_into(name(&load.name))), MOST_LOADS)
        .into_files()
}

impl Analysis for FileRanking {
    type Outcome = Ranking;

    fn push(&mut self, epoch: &Epoch) {
        self.add(&epoch.files, epoch.observed, epoch.health.sampling);
        self.lost = self.lost.saturating_add(epoch.events.lost);
        if epoch.files.0.is_empty() {
            let flows = epoch.totals().map(|flow| FileFlow {
                requests: flow.requests,
                bytes: flow.bytes,
                wait_ns: 0,
            });
            self.without_files.flows.add_with(&flows, FileFlow::add);
        }
    }

    /// Each core adds up stretches of the recording. They are always the same ones, so the result is too.
    fn push_series(&mut self, series: &Series) {
        self.is_sampled |= series.is_sampled();
        let series = series.with_detail(Detail { files: FileDetail::Totals, ..Detail::TOTALS });
        let add_up = |stretch| {
            let mut part = Self::new(self.grouping, self.order, self.top);
            series.summands(stretch).for_each(|epoch| part.push(&epoch));
            part
        };
        for part in series.stretches(8).into_par_iter().map(add_up).collect::<Vec<_>>() {
            self.add(&part.tally.into_files(), part.observed, None);
            self.without_files.add(&part.without_files);
            self.lost = self.lost.saturating_add(part.lost);
        }
    }

    fn outcome(&mut self) -> Ranking {
        let files = self.tally.clone().into_files();
        let unrecorded =
            Some(&self.without_files).filter(|load| !files.0.is_empty() && !load.is_idle());
        let files = self.grouping.group(files.0.iter().chain(unrecorded));
        let all = sum_of(&files.0);
        let files = self.with_crowd_rolled_up(files, all);
        let ranked = self.ranked(&files);
        let unknown = ranked.iter().find(|loads| loads[0].name.kind == FileKind::Unknown);
        let unknown = unknown.map_or(0, |loads| sum_of(loads).bytes);

        let (named, others): (Vec<&[FileLoad]>, Vec<_>) =
            ranked.iter().partition(|loads| loads[0].name.kind != FileKind::Others);
        let (listed, cut) = named.split_at(self.top.min(named.len()));
        let rest = renamed(cut.iter().chain(&others).copied().flatten(), |_| {
            FileName::pathless(FileKind::Others)
        });
        let lines = listed.iter().copied().chain(self.ranked(&rest));
        Ranking {
            observed_seconds: self.observed,
            requests: all.requests.max(self.without_files.both().requests),
            requests_without_files: self.without_files.both().requests,
            lost: self.lost,
            unknown_share: share(unknown, all.bytes),
            files: lines.map(|loads| self.line(loads, all)).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use blkheat_model::testing::{epoch, file_load};

    use super::*;

    fn ranking(grouping: Grouping, top: usize) -> Vec<(String, u64, Option<Arc<str>>)> {
        let mut first = epoch(0, &[]);
        first.files.0 = vec![
            file_load("/a/x", "db", 5),
            file_load("/a/y", "db", 7),
            file_load("/b/z", "web", 8),
        ];
        let mut second = epoch(1, &[]);
        let deletion = FileLoad {
            name: FileName::file("/b/z"),
            deleted: true,
            ..FileLoad::default()
        };
        second.files.0 = vec![file_load("/a/x", "backup", 6), deletion];
        let mut ranking = FileRanking::new(grouping, Order::Requests, top);
        for epoch in [first, second, epoch(2, &[(0, 1, 0)])] {
            ranking.push(&epoch);
        }
        ranking
            .outcome()
            .files
            .iter()
            .map(|file| (file.label(), file.reads, file.tenant.clone()))
            .collect()
    }

    #[test]
    fn a_crowd_in_many_folders_is_listed_as_the_folder_above_them() {
        let mut ranking = FileRanking::new(Grouping::File, Order::Requests, 3);
        let small = (0..2000)
            .map(|number| file_load(&format!("/srv/mail/{}/{number}", number % 100), "mail", 1));
        ranking.add(
            &Files(small.chain([file_load("/srv/db", "db", 500)]).collect()),
            Span::SECOND,
            None,
        );
        let labels: Vec<_> = ranking.outcome().files.iter().map(RankedFile::label).collect();
        assert_eq!(labels[..2], ["/srv/mail/ (up to 1,998 files)", "/srv/db"]);
        ranking.add(
            &Files::default(),
            Span::SECOND,
            Some(Sampling { requests: 9, examined: 1, stamped: 0 }),
        );
        assert_eq!(ranking.outcome().files[0].label(), "/srv/mail/ (an unknown number of files)");
    }

    #[test]
    fn numbered_siblings_are_one_line_that_can_be_opened() {
        let names = [
            "wal/00000001000000000000000A",
            "wal/00000001000000000000000B",
            "wal/00000001000000000000000C",
            "base/16397",
            "base/16397.1",
            "base/16398",
            "base/16399.4",
            "base/16397_fsm",
            "mysql-bin.000017",
            "mysql-bin.000018",
            "part-1.dat",
            "part-22.dat",
            "vm-100-disk.raw",
            "vm-101-disk.raw",
        ];
        let mut ranking = FileRanking::new(Grouping::Family, Order::Requests, 20);
        ranking.add(
            &Files(names.map(|name| file_load(&format!("/{name}"), "db", 1)).into()),
            Span::SECOND,
            None,
        );
        let lines = ranking.outcome().files;
        assert_eq!(
            Vec::from_iter(lines.iter().map(RankedFile::label)),
            [
                "/wal/* (up to 3 files)",
                "/base/16397 (up to 2 files)",
                "/mysql-bin.* (up to 2 files)",
                "/part-*.dat (up to 2 files)",
                "/base/16397_fsm",
                "/base/16398",
                "/base/16399.4",
                "/vm-100-disk.raw",
                "/vm-101-disk.raw",
            ]
        );
        let members = ranking.members_of(&lines[1].name);
        assert_eq!(
            Vec::from_iter(members.iter().map(RankedFile::label)),
            ["/base/16397", "/base/16397.1"]
        );
        assert_eq!(members[0].share + members[1].share, lines[1].share);
    }

    #[test]
    fn lines_add_up_over_epochs_and_tenants_and_the_last_holds_the_rest() {
        let line =
            |label: &str, reads, tenant: &str| (label.to_owned(), reads, Some(Arc::from(tenant)));
        assert_eq!(
            ranking(Grouping::File, 2),
            [
                line("/a/x", 11, "backup"),
                line("/b/z (deleted)", 8, "web"),
                line("(other files)", 8, "db")
            ]
        );
        assert_eq!(
            ranking(Grouping::Folder, 9),
            [
                line("/a/ (up to 3 files)", 18, "db"),
                line("/b/ (1 file)", 8, "web"),
                ("(unknown)".to_owned(), 1, None)
            ]
        );
    }
}
