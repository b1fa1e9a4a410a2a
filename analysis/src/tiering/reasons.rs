//! Whether a range of the plan is to be tiered, cached or pinned, and why.

use std::ops::Range;

use blkheat_model::text::percent;

use super::hourly::{NEARLY_ALL_HOURS, describe_hours};
use super::lasting::Evidence;
use super::{Action, Advisor, Choice, Recommendation};
use crate::spikes::Survival;

impl Advisor {
    pub(super) fn promotion(
        &self,
        extents: Range<u64>,
        survival: &Survival,
        choice: Choice,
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
        let heat = match evidence {
            Some(Evidence::Daily(hours)) if hours.count_ones() > NEARLY_ALL_HOURS => {
                "around the clock".to_owned()
            }
            Some(Evidence::Daily(_)) => {
                format!("{} every day", hours.as_deref().unwrap_or_default())
            }
            Some(Evidence::Ongoing { age, left: Some(left) }) => {
                format!("for {age}, likely {} more", left.rounded())
            }
            Some(Evidence::Ongoing { age, left: None }) => format!("for {age} now"),
            Some(Evidence::Recurring { busy, steps }) => {
                format!("at some time in {busy} of {steps} periods")
            }
            None => "in parts, again and again".to_owned(),
        };
        let mix = if write_share < 0.5 {
            format!("{} reads", percent(1.0 - write_share))
        } else {
            format!("{} writes", percent(write_share))
        };
        let action = match (choice, &hours) {
            (Choice::Cache, _) => Action::Cache,
            (_, Some(_)) => Action::Pin,
            (_, None) => Action::Tier,
        };
        let reason = format!("It has been hot {heat}, with {mix}.");
        Recommendation {
            hours,
            write_share: Some(write_share),
            ..self.line(action, extents, heat, reason)
        }
    }
}
