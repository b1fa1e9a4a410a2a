//! Each extent's requests over time, in a bounded number of steps.

/// When the steps run out, neighbours are joined, so memory does not grow with time.
pub(crate) struct Shapes {
    /// There are between half as many steps and so many, once there are enough epochs.
    most_steps: usize,
    epochs: usize,
    epochs_a_step: usize,
    /// By step, and then by slot.
    requests: Vec<Vec<f32>>,
    slots: usize,
}

impl Shapes {
    pub fn new(most_steps: usize) -> Self {
        Self {
            most_steps,
            epochs: 0,
            epochs_a_step: 1,
            requests: Vec::new(),
            slots: 0,
        }
    }

    /// Takes an epoch's requests, by slot.
    pub fn push(&mut self, load: impl Iterator<Item = (usize, f32)>) {
        if self.epochs == self.most_steps * self.epochs_a_step {
            self.join_neighbours();
        }
        let step = self.epochs / self.epochs_a_step;
        self.epochs += 1;
        self.requests.resize(step + 1, Vec::new());
        let of_step = &mut self.requests[step];
        of_step.resize(self.slots, 0.0);
        for (slot, requests) in load {
            if slot >= of_step.len() {
                of_step.resize(slot + 1, 0.0);
            }
            of_step[slot] += requests;
        }
        self.slots = of_step.len();
    }

    fn join_neighbours(&mut self) {
        let mut steps = std::mem::take(&mut self.requests).into_iter();
        while let (Some(earlier), Some(mut later)) = (steps.next(), steps.next()) {
            for (sum, more) in later.iter_mut().zip(earlier) {
                *sum += more;
            }
            self.requests.push(later);
        }
        self.epochs_a_step *= 2;
    }

    pub fn epochs(&self) -> usize {
        self.epochs
    }

    /// The requests an epoch of some slots together, step by step.
    pub fn of(&self, slots: &[usize]) -> Vec<f64> {
        let mean = |(step, requests): (usize, &Vec<f32>)| {
            let epochs = (self.epochs - step * self.epochs_a_step).min(self.epochs_a_step);
            let sum: f64 = slots
                .iter()
                .filter_map(|&slot| requests.get(slot))
                .map(|&count| f64::from(count))
                .sum();
            sum / epochs as f64
        };
        self.requests.iter().enumerate().map(mean).collect()
    }

    /// The requests of one slot in all epochs.
    pub fn requests(&self, slot: usize) -> f64 {
        self.requests
            .iter()
            .filter_map(|step| step.get(slot))
            .map(|&count| f64::from(count))
            .sum()
    }
}
