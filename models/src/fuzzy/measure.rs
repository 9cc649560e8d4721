//! Similarities and distances between fuzzy sets.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::set::{LEVELS, by_slice};
use super::{FuzzySet, SetType, kernels};
use crate::extremes::Extremes;
use crate::linear::dot;

/// How well an input suits a rule. Implement it to give [`EplKrls`](crate::EplKrls) a measure of
/// your own; its documentation has an example.
pub trait Compatibility: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {
    /// 1 when the set of the `input` matches that of the rule's `centre`, falling towards 0 as they
    /// differ. A result that is not finite counts as 0.
    fn compatibility(&self, input: &FuzzySet, centre: &FuzzySet) -> f64;

    /// The type of set that this compares.
    fn set_type(&self) -> SetType {
        SetType::Type1
    }

    /// The part of a set that this looks at. A model leaves the rest unbuilt, which is faster.
    fn reads(&self) -> Reads {
        Reads::Everything
    }

    /// Whether it is [`Measure::Ralescu2`], which a model can work out without building a set.
    #[doc(hidden)]
    fn is_cut_distance(&self) -> bool {
        false
    }
}

/// The part of a [`FuzzySet`] that a [`Compatibility`] looks at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reads {
    /// Only the sample.
    Sample,
    /// The sample and the α-cuts.
    AlphaCuts,
    /// The sample and the memberships.
    Memberships,
    /// All of it.
    Everything,
}

/// The built-in measures, from the paper that introduces ePL-KRLS-FSM+.
///
/// `A` is the input's set and `B` the centre's. Sums and means run over the grid unless they name
/// α or z. `ΔL` and `ΔR` are the ends of B's α-cut minus A's, and `J_z` is the Jaccard similarity
/// of the upper memberships of a zSlice. The compatibility for a distance `d` is `1 − d`.
// Checkpoints store a variant by its position, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Measure {
    /// `1 − max |A − B|`.
    Pappis1,
    /// `1 − Σ |A − B| / Σ (A + B)`.
    Pappis2,
    /// `1 − mean |A − B|`.
    Pappis3,
    /// `max min(A, B)`.
    Zwick,
    /// `Σ min(A, B) / Σ max(A, B)`.
    Jaccard,
    /// `2 Σ min(A, B) / Σ (A + B)`.
    Dice,
    /// `Σ A B / max(Σ A², Σ B²)`.
    Chen,
    /// The distance `max_α max(|ΔL|, |ΔR|)`.
    Ralescu2,
    /// The same distance as [`Measure::Ralescu2`], under its other name.
    GrzegorzewskiInf,
    /// The distance `(max_α |ΔL| + max_α |ΔR|) / 2`.
    GrzegorzewskiInfQ,
    /// The distance `max(|ΔL|, |ΔR|)`, averaged with α as the weight.
    ChaudhuriRosenfeld,
    /// The signed distance `(ΔL + ΔR) / 2`, averaged with α as the weight.
    McCulloch,
    /// Interval type 2: one minus the mean gap between lower and between upper memberships.
    ZengLi,
    /// Interval type 2: Jaccard's ratio over the lower and upper memberships together.
    JaccardIt2,
    /// General type 2: `Σ z J_z / Σ z`, or 0 if a slice is empty in both sets.
    JaccardGt2,
    /// General type 2: the mean of `J_z`.
    ZhaoCrisp,
    /// General type 2: the distinct `J_z`, each weighted by the highest z that gives it.
    HaoCrisp,
    /// General type 2: the mean of Jaccard's ratio between the secondary memberships.
    YangLin,
    /// General type 2: the mean ratio of the complements of the secondary memberships.
    MohamedAbdaala,
    /// General type 2: one minus the mean Hausdorff gap between the slices, weighted by z.
    HungYang,
    /// The distance between the two sets' [entropies](FuzzySet::entropy).
    Kosko,
    /// The inclusion of A in B: `Σ min(A, B) / Σ A`.
    Sanchez,
    /// Type 2: the mean distance between the ends of the [centroids](FuzzySet::centroid).
    KarnikMendel,
    /// That of plain ePL-KRLS, between samples of `m` numbers: `1 − ‖x − v‖ / m`.
    Epl,
    /// That of ePL-KRLS-DISCO: [`Measure::Epl`] times `(1 + corr(x, v)) / 2`.
    Disco,
}

impl Measure {
    /// Every measure, beside the name that the `measure` parameter takes.
    pub const ALL: &[(&str, Measure)] = &[
        ("pappis1", Measure::Pappis1),
        ("pappis2", Measure::Pappis2),
        ("pappis3", Measure::Pappis3),
        ("zwick", Measure::Zwick),
        ("jaccard", Measure::Jaccard),
        ("dice", Measure::Dice),
        ("chen", Measure::Chen),
        ("ralescu2", Measure::Ralescu2),
        ("grzegorzewski_inf", Measure::GrzegorzewskiInf),
        ("grzegorzewski_inf_q", Measure::GrzegorzewskiInfQ),
        ("chaudhuri_rosenfeld", Measure::ChaudhuriRosenfeld),
        ("mcculloch", Measure::McCulloch),
        ("zeng_li", Measure::ZengLi),
        ("jaccard_it2", Measure::JaccardIt2),
        ("jaccard_gt2", Measure::JaccardGt2),
        ("zhao_crisp", Measure::ZhaoCrisp),
        ("hao_crisp", Measure::HaoCrisp),
        ("yang_lin", Measure::YangLin),
        ("mohamed_abdaala", Measure::MohamedAbdaala),
        ("hung_yang", Measure::HungYang),
        ("kosko", Measure::Kosko),
        ("sanchez", Measure::Sanchez),
        ("karnik_mendel", Measure::KarnikMendel),
        ("epl", Measure::Epl),
        ("disco", Measure::Disco),
    ];

    /// Whether [`Measure::between`] gives a distance, not a similarity.
    pub fn is_distance(self) -> bool {
        self.reads() == Reads::AlphaCuts || matches!(self, Measure::Kosko | Measure::KarnikMendel)
    }

    /// The similarity or distance of two sets, or NaN if they are on different grids.
    pub fn between(self, a: &FuzzySet, b: &FuzzySet) -> f64 {
        match self.reads() {
            Reads::Sample => self.between_samples(&a.sample, &b.sample),
            _ if a.grid != b.grid || a.outer.len() != b.outer.len() => f64::NAN,
            Reads::AlphaCuts => self.between_cuts(a, b),
            _ if self.set_type() == SetType::Type1 => self.between_type1(a, b),
            _ => self.between_type2(a, b),
        }
    }

    fn between_samples(self, a: &[f64], b: &[f64]) -> f64 {
        let size = a.len().max(1) as f64;
        let pairs = || a.iter().zip(b);
        let nearness = 1.0 - pairs().map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt() / size;
        if self == Measure::Epl {
            return nearness;
        }
        let (mean_a, mean_b) = (a.iter().sum::<f64>() / size, b.iter().sum::<f64>() / size);
        let (mut ab, mut aa, mut bb) = (0.0, 0.0, 0.0);
        for (a, b) in pairs().map(|(a, b)| (a - mean_a, b - mean_b)) {
            (ab, aa, bb) = (ab + a * b, aa + a * a, bb + b * b);
        }
        nearness * 0.5 * (1.0 + ratio(ab, (aa * bb).sqrt()))
    }

    fn between_cuts(self, a: &FuzzySet, b: &FuzzySet) -> f64 {
        let (a, b) = (&a.cuts, &b.cuts);
        let left = |level: usize| (b.left[level] - a.left[level]).abs();
        let right = |level: usize| (b.right[level] - a.right[level]).abs();
        match self {
            Measure::GrzegorzewskiInfQ => 0.5 * (highest(left) + highest(right)),
            Measure::ChaudhuriRosenfeld => by_alpha(|level| left(level).at_least(right(level))),
            Measure::McCulloch => by_alpha(|level| b.middle[level] - a.middle[level]),
            _ => highest(|level| left(level).at_least(right(level))),
        }
    }

    fn between_type1(self, a: &FuzzySet, b: &FuzzySet) -> f64 {
        let span = a.joint_support(b);
        let (grades_a, grades_b) = (&a.outer[span.clone()], &b.outer[span]);
        match self {
            Measure::Pappis1 => 1.0 - kernels::peaks(grades_a, grades_b).0,
            Measure::Zwick => kernels::peaks(grades_a, grades_b).1,
            Measure::Chen => {
                ratio(dot(grades_a, grades_b), dot(grades_a, grades_a).max(dot(grades_b, grades_b)))
            }
            Measure::Kosko => (a.entropy() - b.entropy()).abs(),
            _ => {
                let (shared, joint) = a.overlap(b);
                match self {
                    Measure::Pappis3 => 1.0 - (joint - shared) / a.grid.count as f64,
                    Measure::Jaccard => ratio(shared, joint),
                    Measure::Sanchez => ratio(shared, a.overlap(a).0),
                    // Dice's measure and Pappis's second are one, since |A − B| = max − min.
                    _ => ratio(2.0 * shared, shared + joint),
                }
            }
        }
    }

    fn between_type2(self, a: &FuzzySet, b: &FuzzySet) -> f64 {
        let points = a.grid.count as f64;
        let gap = |(shared, joint): (f64, f64)| (joint - shared) / points;
        let jaccard = |(shared, joint): (f64, f64)| ratio(shared, joint);
        let span = a.joint_support(b);
        let slices_a = [&a.outer[span.clone()], &a.padded_inner()[span.clone()]];
        let slices_b = [&b.outer[span.clone()], &b.padded_inner()[span]];
        match self {
            Measure::ZengLi => 1.0 - 0.5 * gap(a.overlap(b)),
            Measure::JaccardIt2 => jaccard(a.overlap(b)),
            Measure::JaccardGt2 => match a.inner_overlap(b) {
                (_, 0.0) => 0.0,
                inner => by_slice(jaccard(a.overlap(b)), jaccard(inner)),
            },
            Measure::ZhaoCrisp => 0.5 * (jaccard(a.overlap(b)) + jaccard(a.inner_overlap(b))),
            Measure::HaoCrisp => (0.5 * jaccard(a.overlap(b)) + jaccard(a.inner_overlap(b))) / 1.5,
            Measure::HungYang => 1.0 - by_slice(gap(a.overlap(b)), gap(a.inner_overlap(b))),
            Measure::YangLin => jaccard(kernels::secondary_overlap(slices_a, slices_b)),
            Measure::MohamedAbdaala => 1.0 - kernels::secondary_gap(slices_a, slices_b) / points,
            _ => match (a.centroid(), b.centroid()) {
                (Some(a), Some(b)) => 0.5 * ((a.0 - b.0).abs() + (a.1 - b.1).abs()),
                _ => a.grid.high - a.grid.low,
            },
        }
    }
}

impl Compatibility for Measure {
    fn compatibility(&self, input: &FuzzySet, centre: &FuzzySet) -> f64 {
        let value = self.between(input, centre);
        if self.is_distance() { 1.0 - value } else { value }
    }

    fn set_type(&self) -> SetType {
        use Measure::*;
        match self {
            ZengLi | JaccardIt2 | KarnikMendel => SetType::IntervalType2,
            JaccardGt2 | ZhaoCrisp | HaoCrisp | YangLin | MohamedAbdaala | HungYang => {
                SetType::GeneralType2
            }
            _ => SetType::Type1,
        }
    }

    fn reads(&self) -> Reads {
        use Measure::*;
        match self {
            Epl | Disco => Reads::Sample,
            Ralescu2 | GrzegorzewskiInf | GrzegorzewskiInfQ | ChaudhuriRosenfeld | McCulloch => {
                Reads::AlphaCuts
            }
            _ => Reads::Memberships,
        }
    }

    fn is_cut_distance(&self) -> bool {
        matches!(self, Measure::Ralescu2 | Measure::GrzegorzewskiInf)
    }
}

/// A quotient that is 0 when there is nothing to divide by.
fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// Odd and even levels are taken apart, which vectorises.
#[inline(always)]
fn highest(at: impl Fn(usize) -> f64) -> f64 {
    let values: [f64; LEVELS] = std::array::from_fn(at);
    let pairs = values.as_chunks::<2>().0.iter();
    let [even, odd] = pairs.fold([0.0_f64; 2], |[a, b], [c, d]| [a.at_least(*c), b.at_least(*d)]);
    even.at_least(odd)
}

/// `Σ α value / Σ α`.
fn by_alpha(at: impl Fn(usize) -> f64) -> f64 {
    let total: f64 = (0..LEVELS).map(|level| (level + 1) as f64 * at(level)).sum();
    total / (LEVELS * (LEVELS + 1) / 2) as f64
}
