//! The order of the modes, and the memory limit.

use rand::RngExt;
use smln_core::{Maps, Method, Options, Shape};
use smln_stream::{Error, Plan};

use crate::support::rng;

fn permutations(items: &[usize]) -> Vec<Vec<usize>> {
    let starting_with = |at: usize| {
        let rest = [&items[..at], &items[at + 1..]].concat();
        permutations(&rest).into_iter().map(move |tail| [&items[at..=at], &tail[..]].concat())
    };
    if items.is_empty() { vec![Vec::new()] } else { (0..items.len()).flat_map(starting_with).collect() }
}

#[test]
fn the_order_is_the_cheapest_that_streams_the_first_axis() {
    let mut rng = rng(1);
    for case in 0..150 {
        let shape: Vec<usize> = (0..3 + case % 3).map(|_| rng.random_range(12..70)).collect();
        let ranks: Vec<usize> = shape.iter().map(|len| rng.random_range(1..len / 2)).collect();
        let options = Options::new(ranks)
            .maps([Maps::Sparse, Maps::Gaussian][case % 2])
            .method([Method::Smln, Method::Mln][case / 2 % 2]);
        let flops = |options: Options| Plan::new::<f64>(&shape, options, Some(u64::MAX)).unwrap().flops();
        let orders = permutations(&(1..shape.len()).collect::<Vec<_>>());
        let cheapest =
            orders.into_iter().map(|order| flops(options.clone().order(order))).fold(f64::INFINITY, f64::min);
        approx::assert_relative_eq!(flops(options), cheapest, max_relative = 1e-12);
    }
}

#[test]
fn the_flops_of_the_papers_video_are_its_1_78_teraflop() {
    let plan = Plan::new::<f64>(
        [1080, 1920, 3, 200],
        Options::new([200, 300, 3, 50]).paper().order([0, 1, 3]),
        Some(u64::MAX),
    )
    .unwrap();
    approx::assert_relative_eq!(plan.flops(), 1.78e12, max_relative = 5e-3);
    assert_eq!(plan.unsketched(), [2]);
}

#[test]
fn blocks_shrink_before_the_sketch_narrows_and_then_it_is_refused() {
    let plan = |memory: u64| {
        Plan::new::<f64>(Shape::new([500, 300, 300, 300]), Options::new([4, 190, 10, 10]).order([1]), Some(memory))
    };
    let roomy = plan(u64::MAX).unwrap();
    let tight = plan(roomy.peak_bytes() - 1).unwrap();
    assert_eq!((tight.core_shape(), tight.narrowed()), (roomy.core_shape(), None));
    let Err(Error::Memory { needed, .. }) = plan(1 << 20) else { panic!("a megabyte cannot do") };
    let least = plan(needed).unwrap();
    assert!(least.narrowed().is_some() && least.sketch_bytes() < roomy.sketch_bytes() && least.peak_bytes() <= needed);
    assert!(plan(needed - 1).is_err());
}
