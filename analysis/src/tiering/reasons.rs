//! Whether a range of the plan is to be tiered, cached or pinned, and why.

use std::ops::Range;

use blkheat_model::text::percent;

use super::choice::{WORTH_THE_TROUBLE, Ways};
use super::hourly::{NEARLY_ALL_HOURS, describe_hours};
use super::lasting::Evidence;
use super::{Action, Advisor, Recommendation};
use crate::spikes::Survival;

impl Advisor {
    pub(super) fn promotion(
        &self,
        extents: Range<u64>,
        survival: &Survival,
        ways: &Ways,
    ) -> Recommendation {
        let slots: Vec<_> = self.backtest.heat.slots_in(extents.clone()).collect();
        let [writes, all] = [&self.writes, &self.requests].map(|rates| {
            slots
                .iter()
                .filter_map(|&slot| rates.by_slot.get(slot))
                .map(|&rate| f64::from(rate))
                .sum::<f64>()
        });
        let write_share = writes / all.max(f64::MIN_POSITIVE);
        let evidence = self.backtest.persistence.evidence(&slots, survival, self.grid().epoch);
        let hours = match evidence {
            Some(Evidence::Daily(hours)) => Some(describe_hours(hours, self.now, &self.zone)),
            _ => None,
        };
        let when = match evidence {
            Some(Evidence::Daily(hours)) if hours.count_ones() > NEARLY_ALL_HOURS => {
                "is busy around the clock, day after day".to_owned()
            }
            Some(Evidence::Daily(_)) => {
                format!("is busy {} every day", hours.as_deref().unwrap_or_default())
            }
            Some(Evidence::Ongoing { age, left: Some(left) }) => {
                format!("has been hot for {age}, and should last {} more", left.rounded())
            }
            Some(Evidence::Ongoing { age, left: None }) => format!("has been hot for {age}"),
            Some(Evidence::Recurring(1.0)) => {
                format!("has been busy throughout {}", self.history())
            }
            Some(Evidence::Recurring(share)) => format!(
                "has been busy again and again, in {} of {}",
                percent(share),
                self.history()
            ),
            None => "has parts that are busy again and again".to_owned(),
        };
        let is_cache_as_good =
            ways.cache().is_some_and(|cache| cache + WORTH_THE_TROUBLE >= ways.tier().1);
        let is_read = write_share < 0.5;
        let mix = if is_read {
            format!("{} reads", percent(1.0 - write_share))
        } else {
            format!("{} writes", percent(write_share))
        };
        let (action, advice) = match hours {
            Some(_) => (Action::Pin, " Keep it on the fast disk."),
            None if is_read && is_cache_as_good => {
                (Action::Cache, " A cache would serve it without write-back.")
            }
            None => (Action::Tier, ""),
        };
        Recommendation {
            hours,
            ..self.line(action, extents, format!("It {when}, with {mix}.{advice}"))
        }
    }
}
