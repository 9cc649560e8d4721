//! VNCSA, variable-neighbourhood chaotic simulated annealing (Algorithm 1), which fits a sinusoid
//! to samples. The maps and the neighbourhood follow Eqs. 20 to 26 of "Forecasting of Multivariate
//! Time Series via Complex Fuzzy Logic".
//!
//! The papers do not give the temperature a unit. Here it is a percentage of the least misfit so
//! far, and each temperature starts from that best point: against the misfit itself, the published
//! schedule would end before it had cooled.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::sinusoid::{BOUNDS, Sample, Sinusoid};
use crate::ModelError;
use crate::parameters::Parameters;

/// `T_max` and `T_min`. These four constants are the same in every published experiment.
const TEMPERATURES: (f64, f64) = (100.0, 0.01);
/// `L_max`: the number of rounds of candidates at each temperature.
const ROUNDS: usize = 2;
/// `α`: how quickly the neighbourhood follows the successful changes.
const DAMPING: f64 = 0.99;
/// `ω`: the weight of those changes.
const WEIGHT: f64 = 0.95;

/// The effort of a search. The thesis has 400 candidates and a cooling of 0.98, which is 200 times
/// the work of the defaults.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Annealing {
    /// `M`: the size of the first population, and of each round.
    candidates: usize,
    /// `β`: each temperature as a share of the one before.
    cooling: f64,
}

impl Annealing {
    pub(super) fn read(parameters: &mut Parameters) -> Result<Annealing, ModelError> {
        Ok(Annealing {
            candidates: parameters.number("candidates", 1..=10_000)?.unwrap_or(20),
            cooling: parameters.number("cooling", 0.1..=0.999)?.unwrap_or(0.8),
        })
    }

    /// The best sinusoid found for `samples`, from `start` or else from a chaotic population.
    pub(super) fn fit(
        self,
        samples: &[Sample],
        start: Option<Sinusoid>,
        random: &mut impl Rng,
    ) -> Sinusoid {
        let rated = |sinusoid: Sinusoid| (sinusoid, sinusoid.misfit(samples));
        let mut best = rated(start.unwrap_or_else(|| Sinusoid::draw(random)));
        let mut logistic: [f64; 4] = random.random();
        for _ in 0..if start.is_some() { 0 } else { self.candidates } {
            logistic = logistic.map(|x| 4.0 * x * (1.0 - x));
            let member = rated(Sinusoid::at(logistic));
            best = if member.1 < best.1 { member } else { best };
        }

        let mut neighbourhood = BOUNDS.map(|bound| 0.1 * bound);
        let mut temperature = TEMPERATURES.0;
        while temperature > TEMPERATURES.1 {
            // In floating point the map can fall into a fixed point, so it is seeded afresh.
            let mut ulam = [(); 4].map(|()| random.random_range(-1.0..1.0));
            let (mut current, mut successes) = (best, [0.0_f64; 4]);
            for _ in 0..ROUNDS * self.candidates {
                ulam = ulam.map(|y: f64| 1.0 - 2.0 * y * y);
                let change: [f64; 4] = std::array::from_fn(|at| neighbourhood[at] * ulam[at]);
                let next = rated(Sinusoid(std::array::from_fn(|at| current.0.0[at] + change[at])));
                let chance = || ((current.1 - next.1) / (0.01 * temperature * best.1)).exp();
                if next.1 < current.1 || random.random::<f64>() < chance() {
                    current = next;
                    best = if next.1 < best.1 { next } else { best };
                    successes = std::array::from_fn(|at| successes[at].max(change[at].abs()));
                }
            }
            for (reach, success) in neighbourhood.iter_mut().zip(successes) {
                // Without any success, Eq. 25 would all but end the search.
                let success = if success > 0.0 { success } else { 0.5 * *reach };
                *reach = (1.0 - DAMPING) * *reach + DAMPING * WEIGHT * success;
            }
            temperature *= self.cooling;
        }
        best.0
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;
    use rand::SeedableRng;
    use rand_pcg::Pcg32;

    use super::*;

    #[test]
    fn the_published_search_recovers_most_sinusoids_from_their_samples() {
        let (mut random, search) =
            (Pcg32::seed_from_u64(1), Annealing { candidates: 400, cooling: 0.98 });
        let recovered = (0..8).filter(|_| {
            let samples: Vec<Sample> =
                Sinusoid::draw(&mut random).moved(8, Complex64::ZERO).collect();
            search.fit(&samples, None, &mut random).misfit(&samples) < 1e-6
        });
        assert!(recovered.count() >= 6);
    }

    #[test]
    fn a_warm_start_is_never_made_worse_and_mostly_improved() {
        let (mut random, search) =
            (Pcg32::seed_from_u64(2), Annealing { candidates: 20, cooling: 0.8 });
        let improved = (0..100).filter(|_| {
            let start = Sinusoid::draw(&mut random);
            let samples: Vec<Sample> = start.moved(8, Complex64::new(0.03, -0.02)).collect();
            let misfit = search.fit(&samples, Some(start), &mut random).misfit(&samples);
            assert!(misfit <= start.misfit(&samples));
            misfit < start.misfit(&samples)
        });
        assert!(improved.count() >= 80);
    }
}
