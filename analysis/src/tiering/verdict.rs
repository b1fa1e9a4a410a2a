//! The one recommendation in words: the way, its size, its gain and its wear.

use blkheat_model::redundancy::Redundancy;
use blkheat_model::text::{percent, three_digits};
use blkheat_model::units::Bytes;

use super::Advisor;
use super::choice::Ways;
use super::ways::{Choice, WORTH_THE_TROUBLE, Way};

fn gain(way: &Way) -> String {
    let spread = way.spread.map(|spread| {
        format!(
            " ({} to {} in its {} parts)",
            percent(spread.least_share),
            percent(spread.most_share),
            spread.parts
        )
    });
    let time = match way.name {
        Choice::Once => "the rest",
        _ => "this history",
    };
    format!(
        "{} of the requests in {time}{}",
        percent(way.share()),
        spread.unwrap_or_default()
    )
}

fn subject(way: &Way) -> &'static str {
    match way.name {
        Choice::Cache => "A cache",
        Choice::Autopilot => "Autopilot",
        _ => "A plan",
    }
}

impl Advisor {
    /// `planned` is what a plan would move now.
    pub(super) fn verdict(&self, ways: &Ways, planned: Bytes) -> String {
        let advice = self.recommendation(ways, planned);
        match &self.redundancy {
            Redundancy::MemberOf(array) => format!(
                "Leave it: it is a member of {array}, so the advice for {array} covers its data."
            ),
            _ if ways.choice == Choice::Nothing => advice,
            Redundancy::NoneSeen => advice,
            Redundancy::Mirror(array) => format!(
                "{advice} The mirror {array} keeps two copies, and data would lose that redundancy on one SSD. Make the fast disk a mirror of two."
            ),
            Redundancy::Stripe(array) => format!(
                "{advice} If {array} is a RAID with redundancy, the data would lose that on one SSD. Then make the fast disk a mirror of two."
            ),
        }
    }

    fn recommendation(&self, ways: &Ways, planned: Bytes) -> String {
        if self.backtest.demand.service.requests == 0 {
            return "Leave it: the device was idle, so nothing is worth moving.".to_owned();
        }
        let Some(way) = ways.get(ways.choice) else {
            return format!(
                "There is too little history to promise anything: {} of the {} that are needed. A day shows more, since most loads follow the clock.",
                self.history(),
                self.needed_history()
            );
        };
        let sentences = [
            Some(self.what_to_do(ways, &way, planned)),
            self.wear(&way),
            self.passed_over(ways, &way),
            ways.get(Choice::Cache).is_none().then(|| self.why_no_cache().to_owned()),
        ];
        sentences.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }

    fn what_to_do(&self, ways: &Ways, way: &Way, planned: Bytes) -> String {
        let size = way.size_bytes;
        let tier = ways.tier().unwrap_or(*way);
        match way.name {
            Choice::Once => format!(
                "Move {planned} to the fast disk, once. Such a plan, made from the earlier part of this history, served {}.",
                gain(way)
            ),
            Choice::Autopilot => format!(
                "Run autopilot with {size} of the fast disk. It would have served {}.",
                gain(way)
            ),
            Choice::Cache => format!(
                "Use {size} of the fast disk as a cache, in chunks of {}. It would have served about {}.",
                way.chunk_bytes.unwrap_or_default(),
                gain(way)
            ),
            _ if tier.name == Choice::Once && self.is_worth_while(&tier) => format!(
                "Move nothing now: an earlier plan served {} of the requests after it, but that heat has gone.",
                percent(tier.share())
            ),
            _ => format!(
                "Leave it: a fast disk of this size gains too little. As a tier it would have served {} of requests.",
                percent(tier.share())
            ),
        }
    }

    fn wear(&self, way: &Way) -> Option<String> {
        if way.name == Choice::Nothing {
            return None;
        }
        let rating = self.backtest.options.rated_drive_writes;
        let drive_writes = three_digits(way.effect.drive_writes_per_day);
        let disk = self.disk_size();
        Some(if self.wears_too_much(way) {
            format!(
                "It would wear a disk of {disk} out early, with {drive_writes} drive writes a day against a rating of {rating} (--fast-dwpd). Take one that is rated higher, or one of {}.",
                Bytes((way.effect.written_bytes_per_day.0 as f64 / rating) as u64)
            )
        } else {
            format!(
                "A disk of {disk} would get {drive_writes} drive writes a day, within its rating of {rating}."
            )
        })
    }

    /// Why a way that serves clearly more was not chosen.
    fn passed_over(&self, ways: &Ways, chosen: &Way) -> Option<String> {
        let better = ways.all.iter().filter(|way| way.share() > chosen.share() + WORTH_THE_TROUBLE);
        let best = better
            .filter(|way| self.is_worth_while(way))
            .max_by(|left, right| left.share().total_cmp(&right.share()))?;
        let price = if best.name == Choice::Cache && self.copies_too_much(best) {
            format!("by copying more than {} a second", self.backtest.options.copy_rate)
        } else if chosen.name != Choice::Nothing && self.wears_too_much(best) {
            format!("with {} drive writes a day", three_digits(best.effect.drive_writes_per_day))
        } else {
            return None;
        };
        Some(format!("{} would reach {} only {price}.", subject(best), percent(best.share())))
    }

    fn why_no_cache(&self) -> &'static str {
        if self.partial().is_empty() {
            "A cache is not weighed, since reuse was not recorded."
        } else {
            "A cache is not weighed, since reuse was recorded too briefly."
        }
    }
}
