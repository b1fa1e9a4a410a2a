//! Prometheus's text format. The client crates keep their own counts; ours come from the kernel ready made.

use blkheat_model::epoch::Histogram;

/// Bounds are powers of two of nanoseconds, from 16 µs to 17 s, where the probe's buckets also end.
const BOUNDS: std::ops::RangeInclusive<u32> = 14..=34;

pub(super) type Labels<'a> = Vec<(&'a str, &'a str)>;

pub(super) struct Page {
    pub text: String,
    /// If set, every series has it as a label.
    pub node: Option<String>,
}

impl Page {
    pub fn family(&mut self, name: &str, kind: &str, help: &str) {
        self.text += &format!("# HELP blkheat_{name} {help}\n# TYPE blkheat_{name} {kind}\n");
    }

    fn sample(&mut self, name: &str, labels: &Labels<'_>, value: f64) {
        let escape =
            |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let node = self.node.as_deref().map(|node| ("node", node));
        let labels: Vec<_> = labels
            .iter()
            .chain(&node)
            .map(|(key, text)| format!("{key}=\"{}\"", escape(text)))
            .collect();
        let labels = if labels.is_empty() {
            String::new()
        } else {
            format!("{{{}}}", labels.join(","))
        };
        self.text += &format!("blkheat_{name}{labels} {value}\n");
    }

    /// A name that ends in `_total` is a counter, and any other a gauge.
    pub fn all<'a>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl Iterator<Item = (Labels<'a>, f64)>,
    ) {
        self.family(
            name,
            if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            },
            help,
        );
        for (labels, value) in samples {
            self.sample(name, &labels, value);
        }
    }

    pub fn histogram(&mut self, name: &str, labels: &Labels<'_>, times: &Histogram, sum_ns: u64) {
        let up_to = |bound: u64| {
            times
                .buckets()
                .filter(|(range, _)| range.end <= bound)
                .map(|(_, count)| count)
                .sum::<u64>() as f64
        };
        let bounds = BOUNDS
            .map(|power| (1 << power, ((1u64 << power) as f64 / 1e9).to_string()))
            .chain([(u64::MAX, "+Inf".to_owned())]);
        for (bound, text) in bounds {
            self.sample(
                &format!("{name}_bucket"),
                &[&labels[..], &[("le", &*text)]].concat(),
                up_to(bound),
            );
        }
        self.sample(&format!("{name}_sum"), labels, sum_ns as f64 / 1e9);
        self.sample(&format!("{name}_count"), labels, up_to(u64::MAX));
    }
}

pub(super) type Reading<T> = (&'static str, &'static str, fn(&T) -> f64);
