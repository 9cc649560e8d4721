//! The downhill simplex of Nelder and Mead, one cycle at a time (Eqs. 5.1 to 5.5).

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::sinusoid::{BOUNDS, Sinusoid};

const REFLECTION: f64 = 1.0;
const CONTRACTION: f64 = 0.5;
const EXPANSION: f64 = 2.0;

/// Five sinusoids. Their costs are not kept, since the samples move between two cycles.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Simplex([Sinusoid; 5]);

impl Simplex {
    /// `start`, and a point up to a tenth of its range away along each parameter.
    pub(super) fn around(start: Sinusoid, random: &mut impl Rng) -> Simplex {
        let mut vertices = [start; 5];
        for (axis, vertex) in vertices[1..].iter_mut().enumerate() {
            vertex.0[axis] += BOUNDS[axis] * random.random_range(-0.1..0.1);
        }
        Simplex(vertices)
    }

    /// The vertex of least cost.
    pub(super) fn best(&self, cost: impl Fn(Sinusoid) -> f64) -> Sinusoid {
        self.ranked(&cost)[0].0
    }

    fn ranked(&self, cost: &impl Fn(Sinusoid) -> f64) -> [(Sinusoid, f64); 5] {
        let mut ranked = self.0.map(|vertex| (vertex, cost(vertex)));
        ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
        ranked
    }

    /// Replaces the worst vertex by reflection, expansion or contraction, or else shrinks.
    pub(super) fn cycle(&mut self, cost: impl Fn(Sinusoid) -> f64) {
        let ranked = self.ranked(&cost);
        self.0 = ranked.map(|(vertex, _)| vertex);
        let mean = |axis| self.0[..4].iter().map(|vertex| vertex.0[axis]).sum::<f64>() / 4.0;
        let centre = Sinusoid(std::array::from_fn(mean));
        let towards = |vertex, share| {
            let point = between(centre, vertex, share);
            (point, cost(point))
        };
        let lower = |a: (Sinusoid, f64), b: (Sinusoid, f64)| if b.1 < a.1 { b } else { a };
        let reflected = towards(ranked[4].0, -REFLECTION);
        if reflected.1 < ranked[0].1 {
            self.0[4] = lower(reflected, towards(reflected.0, EXPANSION)).0;
        } else if reflected.1 < ranked[3].1 {
            self.0[4] = reflected.0;
        } else {
            let worst = lower(ranked[4], reflected);
            let contracted = towards(worst.0, CONTRACTION);
            if contracted.1 < worst.1 {
                self.0[4] = contracted.0;
            } else {
                self.0[4] = worst.0;
                self.0 = self.0.map(|vertex| between(ranked[0].0, vertex, 0.5));
            }
        }
    }
}

fn between(from: Sinusoid, to: Sinusoid, share: f64) -> Sinusoid {
    Sinusoid(std::array::from_fn(|axis| from.0[axis] + share * (to.0[axis] - from.0[axis])))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_pcg::Pcg32;

    use super::*;

    #[test]
    fn cycles_reach_the_bottom_of_rosenbrocks_valley() {
        let cost = |Sinusoid(x): Sinusoid| {
            x.windows(2).map(|x| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum()
        };
        let mut simplex = Simplex::around(Sinusoid([0.0; 4]), &mut Pcg32::seed_from_u64(1));
        (0..1000).for_each(|_| simplex.cycle(cost));
        assert!(simplex.best(cost).0.iter().all(|x| (x - 1.0).abs() < 1e-6), "{simplex:?}");
    }
}
