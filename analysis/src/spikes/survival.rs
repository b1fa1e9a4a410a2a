//! How much longer an area will last, by Kaplan and Meier's estimate from the device's other areas.

/// The lives of areas that were seen to end, and of those that were not, in epochs.
pub(crate) struct Survival {
    /// By rising life.
    steps: Vec<Step>,
}

struct Step {
    life: i64,
    /// The expected whole life of an area that reaches `life`.
    expected_life: f64,
    /// How many areas were seen to end at `life` or later.
    ends: u64,
}

impl Survival {
    pub fn new(lives: impl Iterator<Item = (i64, bool)>) -> Self {
        let mut lives: Vec<_> = lives.collect();
        lives.sort_unstable();
        let mut steps = Vec::<Step>::new();
        let mut at_risk = 0.0;
        for equal in lives.chunk_by(|left, right| left.0 == right.0).rev() {
            let life = equal[0].0;
            let ends = equal.iter().filter(|(_, ended)| *ended).count() as u64;
            at_risk += equal.len() as f64;
            // Nothing is known beyond the longest life, so the mean stops there.
            let (later, later_ends) =
                steps.last().map_or((life as f64, 0), |step| (step.expected_life, step.ends));
            let hazard = ends as f64 / at_risk;
            let expected_life = hazard * life as f64 + (1.0 - hazard) * later;
            steps.push(Step { life, expected_life, ends: later_ends + ends });
        }
        steps.reverse();
        Self { steps }
    }

    /// The expected further epochs at `age`, and how many ended areas that rests on. It is `None`
    /// where no area that old has been seen to end.
    pub fn remaining(&self, age: i64) -> Option<(f64, u64)> {
        let step = self.steps.get(self.steps.partition_point(|step| step.life < age))?;
        (step.ends > 0).then_some((step.expected_life - age as f64, step.ends))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn censored_lives_stay_at_risk() {
        // Survival is 3/4 after 2 and 3/8 after 6, so the mean is 2 + 4 × 3/4 + 4 × 3/8.
        let survival = Survival::new([(2, true), (4, false), (6, true), (10, true)].into_iter());
        assert_eq!(survival.remaining(0), Some((6.5, 3)));
        assert_eq!(survival.remaining(5), Some((3.0, 2)));
        assert_eq!(survival.remaining(11), None);
    }
}
