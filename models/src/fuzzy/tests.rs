//! Sets against values worked by hand, kernels against their twins, and the measures' axioms.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::kernels::{self, scalar};
use super::*;

const KINDS: [SetKind; 4] =
    [SetKind::Gaussian, SetKind::Discrete, SetKind::Polling, SetKind::IntervalAgreement];

/// Makes sets on the whole numbers from 0 to 5.
fn whole(kind: SetKind) -> SetBuilder {
    SetBuilder::default().with_kind(kind).with_grid(Grid::new(0.0, 5.0, 6).unwrap())
}

#[track_caller]
fn assert_close(found: &[f64], wanted: &[f64]) {
    let close = found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 1e-12);
    assert!(close && found.len() == wanted.len(), "{found:?} against {wanted:?}");
}

#[test]
fn counted_sets_follow_their_definitions() {
    let sample = [1.0, 4.0, 1.0, 2.0];
    let cases = [
        (SetKind::Discrete, [0.0, 2.0, 1.0, 0.0, 1.0, 0.0], 2.0, 4.0),
        (SetKind::Polling, [0.0, 2.0, 1.0, 1.0, 1.0, 0.0], 2.0, 4.0),
        (SetKind::IntervalAgreement, [0.0, 3.0, 3.0, 2.0, 2.0, 0.0], 3.0, 3.0),
    ];
    for (kind, counts, largest, voters) in cases {
        assert_close(whole(kind).build(&sample).memberships(), &counts.map(|n| n / largest));
        let non_normal = whole(kind).non_normal().build(&sample);
        assert_close(non_normal.memberships(), &counts.map(|n| n / voters));
    }
    let apart = whole(SetKind::IntervalAgreement).non_normal().build(&[0.0, 1.0, 2.0, 3.0, 4.0]);
    assert_close(apart.memberships(), &[0.25, 0.5, 0.5, 0.5, 0.25, 0.0]);
}

#[test]
fn a_type_2_set_joins_the_halves_of_its_sample() {
    let sets = whole(SetKind::Discrete).with_type(SetType::GeneralType2);
    let set = sets.build(&[1.0, 1.0, 2.0, 3.0, 4.0]);
    assert_close(set.memberships(), &[0.0, 1.0, 1.0, 1.0, 1.0, 0.0]);
    assert_close(set.inner_memberships(), &[0.0, 0.0, 0.5, 0.0, 0.0, 0.0]);
    // With no lower membership, a slice's centroid spans its support.
    let (left, right) = set.centroid().unwrap();
    assert_close(&[left, right], &[0.3 * 1.0 + 0.7 * 2.0, 0.3 * 4.0 + 0.7 * 2.0]);
}

#[test]
fn entropy_and_inclusion_follow_their_definitions() {
    let sets = whole(SetKind::Discrete);
    let (a, b) = (sets.build(&[1.0, 1.0, 2.0]), sets.build(&[1.0, 3.0]));
    assert_close(&[a.entropy(), b.entropy()], &[0.5 / 5.5, 0.0]);
    assert_close(&[Measure::Kosko.between(&a, &b)], &[0.5 / 5.5]);
    assert_close(&[Measure::Sanchez.between(&a, &b)], &[1.0 / 1.5]);
    assert_close(&[Measure::Sanchez.between(&b, &a)], &[0.5]);
}

#[test]
fn a_cut_in_pieces_counts_each_piece() {
    let sets = whole(SetKind::Discrete);
    let (a, b) = (sets.build(&[0.0, 2.0, 3.0]), sets.build(&[5.0]));
    assert_close(&[Measure::McCulloch.between(&a, &b)], &[(5.0 + 2.5) / 2.0]);
    assert_close(&[Measure::Ralescu2.between(&a, &b)], &[5.0]);
}

#[test]
fn the_distance_of_two_bells_is_that_of_their_sets() {
    let mut random = Pcg64::seed_from_u64(7);
    for sets in [whole(SetKind::Gaussian), whole(SetKind::Gaussian).snapped()] {
        for _ in 0..500 {
            let [a, b] = [(); 2].map(|()| [(); 4].map(|()| random.random_range(-1.0..6.0)));
            let wanted = Measure::Ralescu2.between(&sets.build(&a), &sets.build(&b));
            assert_close(&[sets.cut_distance(sets.moments(&a), sets.moments(&b))], &[wanted]);
        }
    }
}

#[test]
fn snapping_keeps_a_set_on_the_grid() {
    for kind in KINDS {
        let height = |sets: SetBuilder| sets.build(&[2.4, 2.4]).memberships()[2];
        assert_eq!(height(whole(kind)), 0.0, "{kind:?}");
        assert!(height(whole(kind).snapped()) > 0.9, "{kind:?}");
    }
}

#[test]
fn karnik_mendel_finds_the_extremes_of_all_embedded_sets() {
    let (mut random, grid) = (Pcg64::seed_from_u64(1), Grid::new(-1.0, 6.0, 8).unwrap());
    for height in [1.0, 1.0, 1.0, 0.0].into_iter().cycle().take(200) {
        let mut upper: [f64; 8] = random.random();
        upper[random.random_range(0..8)] = 0.0;
        let lower = upper.map(|grade| height * grade * random.random::<f64>());
        let centroids = (0..256).map(|choice: usize| {
            let grade = |at: usize| if choice >> at & 1 == 1 { upper[at] } else { lower[at] };
            let moment: f64 = grid.points().enumerate().map(|(at, u)| u * grade(at)).sum();
            moment / (0..8).map(grade).sum::<f64>()
        });
        let wanted = [f64::min, f64::max].map(|pick| centroids.clone().reduce(pick).unwrap());
        let (left, right) = karnik_mendel(grid, &lower, &upper).unwrap();
        assert_close(&[left, right], &wanted);
    }
    assert_eq!(karnik_mendel(grid, &[], &[0.0; 8]), None);
}

#[test]
fn measures_are_bounded_symmetric_and_best_on_equal_sets() {
    let mut random = Pcg64::seed_from_u64(2);
    for &(name, measure) in Measure::ALL {
        for kind in KINDS.into_iter().cycle().take(200) {
            let sets = SetBuilder::default().with_kind(kind).with_type(measure.set_type());
            let length = random.random_range(2..9);
            let [a, b] = [(); 2].map(|()| {
                let sample: Vec<f64> = (0..length).map(|_| random.random()).collect();
                sets.snapped().build(&sample)
            });
            let (there, back) = (measure.between(&a, &b), measure.between(&b, &a));
            match measure {
                Measure::McCulloch => assert_close(&[there], &[-back]),
                Measure::Sanchez => {}
                _ => assert_close(&[there], &[back]),
            }
            if !measure.is_distance() {
                assert!((-1e-12..=1.0 + 1e-12).contains(&there), "{name}, {kind:?}: {there}");
            }
            // The slices' measures count a slice that is empty in both sets as unlike.
            let has_core = a.inner_memberships().iter().any(|grade| *grade > 0.0);
            if has_core && measure != Measure::Zwick {
                assert!((measure.compatibility(&a, &a) - 1.0).abs() < 1e-9, "{name}, {kind:?}");
            }
        }
    }
}

#[test]
fn odd_samples_give_no_panic() {
    let samples: [&[f64]; 5] = [&[], &[3.0], &[-1e300, 1e300], &[f64::NAN, 1.0], &[f64::INFINITY]];
    for (&(_, measure), kind) in Measure::ALL.iter().flat_map(|m| KINDS.map(|kind| (m, kind))) {
        let sets = SetBuilder::default().with_kind(kind).with_type(measure.set_type());
        for sample in samples {
            measure.between(&sets.build(sample), &sets.snapped().build(sample));
        }
        let elsewhere = whole(kind).build(&[1.0, 2.0]);
        let value = measure.between(&sets.build(&[1.0, 2.0]), &elsewhere);
        assert_eq!(value.is_nan(), measure.reads() != Reads::Sample);
    }
}

#[test]
fn kernels_agree_with_their_twins() {
    let mut random = Pcg64::seed_from_u64(3);
    for length in (8..=128).step_by(8) {
        let [a, b, c, d] = [(); 4].map(|()| {
            let (centre, width) = (random.random_range(0.0..99.0), random.random_range(0.1..30.0));
            let (mut fast, mut slow) = (vec![0.0; length], vec![0.0; length]);
            kernels::bell(&mut fast, centre, width);
            scalar::bell(&mut slow, centre, width);
            assert_close(&fast, &slow);
            fast
        });
        let pair = |(first, second): (f64, f64)| [first, second];
        assert_close(&pair(kernels::overlap(&a, &b)), &pair(scalar::overlap(&a, &b)));
        assert_close(&pair(kernels::peaks(&a, &b)), &pair(scalar::peaks(&a, &b)));
        let nest = |a: &[f64], b: &[f64]| {
            [f64::max, f64::min]
                .map(|f| a.iter().zip(b).map(|(a, b)| f(*a, *b)).collect::<Vec<_>>())
        };
        let (x, y) = (nest(&a, &b), nest(&c, &d));
        let (x, y) = ([&x[0][..], &x[1]], [&y[0][..], &y[1]]);
        let twin = scalar::secondary_overlap(x, y);
        assert_close(&pair(kernels::secondary_overlap(x, y)), &pair(twin));
        assert_close(&[kernels::secondary_gap(x, y)], &[scalar::secondary_gap(x, y)]);
    }
}
