//! A figure beside its target, and the result.

pub struct Ratio {
    pub name: String,
    pub value: f64,
    pub target: Target,
}

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    Above(f64),
    AtMost(f64),
    Below(f64),
    /// For a count of things that must not happen.
    Never,
    /// For a count of things that must.
    Sometimes,
}

impl Ratio {
    pub fn is_met(&self) -> bool {
        self.value.is_finite()
            && match self.target {
                Target::AtLeast(least) => self.value >= least,
                Target::Above(limit) => self.value > limit,
                Target::AtMost(most) => self.value <= most,
                Target::Below(limit) => self.value < limit,
                Target::Never => self.value == 0.0,
                Target::Sometimes => self.value > 0.0,
            }
    }

    /// How many times better than its target the figure is. A count has no such measure.
    pub fn margin(&self) -> Option<f64> {
        match self.target {
            Target::AtLeast(least) | Target::Above(least) => Some(self.value / least),
            Target::AtMost(limit) | Target::Below(limit) => Some(limit / self.value),
            Target::Never | Target::Sometimes => None,
        }
    }

    /// The name, the value, the target and the result.
    pub fn cells(&self) -> [String; 4] {
        let (decimals, target) = match self.target {
            Target::AtLeast(least) => (2, format!("≥ {least}")),
            Target::Above(limit) => (2, format!("> {limit}")),
            Target::AtMost(most) => (2, format!("≤ {most}")),
            Target::Below(limit) => (2, format!("< {limit}")),
            Target::Never => (0, "0".to_owned()),
            Target::Sometimes => (0, "> 0".to_owned()),
        };
        let result = if self.is_met() { "met" } else { "missed" };
        [self.name.clone(), format!("{:.decimals$}", self.value), target, result.to_owned()]
    }
}

#[cfg(test)]
mod tests {
    use super::Target::*;
    use super::*;

    fn ratio(value: f64, target: Target) -> Ratio {
        Ratio { name: String::new(), value, target }
    }

    #[test]
    fn a_bound_is_met_at_its_edge_unless_it_is_strict() {
        let targets = [AtLeast(1.0), AtMost(1.0), Below(1.0), Never, Sometimes, Above(1.0)];
        let met = |value| targets.map(|target| ratio(value, target).is_met());
        assert_eq!(met(0.0), [false, true, true, true, false, false]);
        assert_eq!(met(1.0), [true, true, false, false, true, false]);
        assert_eq!(met(1.001), [true, false, false, false, true, true]);
        assert_eq!([met(f64::NAN), met(f64::INFINITY)], [[false; 6]; 2]);
    }

    #[test]
    fn a_larger_margin_is_better_whichever_way_the_bound_faces() {
        assert_eq!([AtLeast(8.0), AtMost(8.0)].map(|target| ratio(4.0, target).margin()), [Some(0.5), Some(2.0)]);
    }
}
