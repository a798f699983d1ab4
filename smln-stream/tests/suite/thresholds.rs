//! Random shapes on both sides of each size at which the driver changes its way.

use rand::RngExt;
use smln_core::internal::Grid;
use smln_core::{Maps, Options, Tensor};
use smln_faer::Faer;
use smln_stream::{Compressed, Settings};

use crate::support::{Rng, cast, compress, of_low_rank, rng};

/// The entries of a block, of the smallest first core, of a tensor that is one block, and of a large tensor.
const ENTRIES: [usize; 4] = [1 << 20, 1 << 21, 1 << 24, 1 << 25];
/// Lengths about the rows from which bases are iterated, and about the widest first guess at a rank.
const LENGTHS: [usize; 6] = [127, 241, 256, 257, 293, 401];
const RANK: usize = 3;

fn of_rank_three(shape: &[usize], rng: &mut Rng) -> Tensor<f32> {
    cast(&of_low_rank(shape, RANK, rng))
}

/// A shape of about so many entries: just below them, or else just `above`.
fn shape_near(entries: usize, above: bool, rng: &mut Rng) -> Vec<usize> {
    let mut shape = vec![LENGTHS[rng.random_range(0..LENGTHS.len())]];
    for _ in 0..rng.random_range(0..3) {
        shape.push(rng.random_range(4..40));
    }
    let long = (entries - 1) / shape.volume() + usize::from(above);
    shape.insert(rng.random_range(0..=shape.len()), long);
    shape
}

fn error(tensor: &Tensor<f32>, result: &Compressed<f32>) -> f64 {
    let mut difference = result.tucker().reconstruct(&Faer);
    for (value, exact) in difference.data_mut().iter_mut().zip(tensor.data()) {
        *value -= exact;
    }
    difference.norm() / tensor.norm()
}

fn check_every_way(tensor: &Tensor<f32>, first_core: Option<usize>) {
    let within = |tolerance: f64| {
        let settings = Settings::new(Options::default()).tolerance(tolerance);
        first_core.into_iter().fold(settings, Settings::first_core)
    };
    let ways = [
        (within(5e-2), 5e-2),
        (within(1e-3), 1e-3),
        (within(5e-2).passes(1), 5e-2),
        (Settings::new([RANK]), 1e-3),
        (Settings::new(Options::new([RANK]).maps(Maps::Adaptive)), 1e-3),
        (Settings::new([RANK]).passes(2), 1e-3),
    ];
    for (settings, allowed) in ways {
        let error = error(tensor, &compress(tensor, settings.clone()));
        assert!(error <= allowed, "{error} for {:?} with {settings:?}", tensor.shape());
    }
}

#[test]
fn a_tall_matrix_meets_a_tolerance() {
    for shape in [[4000, 290], [290, 4000], [20_000, 300]] {
        check_every_way(&of_rank_three(&shape, &mut rng(1)), None);
    }
}

#[test]
fn shapes_on_both_sides_of_each_size_are_compressed() {
    let mut rng = rng(2);
    for entries in ENTRIES {
        for above in [false, true] {
            let shape = shape_near(entries, above, &mut rng);
            check_every_way(&of_rank_three(&shape, &mut rng), None);
        }
    }
}

#[test]
fn small_shapes_on_both_sides_of_the_first_core_are_compressed() {
    let mut rng = rng(3);
    for _ in 0..60 {
        let axes = rng.random_range(2..5);
        let longest = [300, 50, 20][axes - 2];
        let shape: Vec<usize> = (0..axes).map(|_| rng.random_range(1..longest)).collect();
        let first_core = (shape.volume() as f64 * rng.random_range(-4.0..2.0_f64).exp2()) as usize;
        check_every_way(&of_rank_three(&shape, &mut rng), Some(first_core.max(1)));
    }
}
