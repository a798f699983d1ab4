//! The paths of recovery that only large cores and ranks take.

use smln_core::{Reference, TensorOps, Tucker, st_hosvd};
use smln_faer::Faer;

use crate::support::*;

#[test]
fn a_large_core_shrinks_in_place_to_its_mode_product() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for (shape, axis) in [([3, 7, 80_021], 1), ([701, 41, 29], 1), ([701, 41, 29], 2), ([20_011, 19, 3], 1)] {
        let core = noise(&shape, &mut rng(0));
        let factor = matrix(shape[axis] - 2, shape[axis], &mut rng(1));
        let expected = Faer.mode_product(&core.view(), factor.view(), axis);
        let factors: Vec<_> = (0..3).map(|other| (other == axis).then(|| factor.clone())).collect();
        // The first has products of its own, and the second the provided ones.
        for ops in [&Faer as &dyn TensorOps<f64>, &Reference] {
            let found = pool.install(|| Tucker::new(ops, core.clone(), factors.clone())).unwrap();
            assert!(distance(&expected, found.core()) < 1e2 * f64::EPSILON, "{}: {shape:?} along {axis}", ops.name());
        }
    }
}

#[test]
fn a_rank_that_omega_alone_settles_is_as_accurate_as_any() {
    let tensor = with_spectrum(&[251, 241, 11], |index| 0.97_f64.powi(index as i32), &mut rng(2));
    for rank in [127, 128] {
        let best = st_hosvd(&Faer, &tensor, [rank]).unwrap().reconstruct(&Faer);
        let result = compress(&tensor, [rank]);
        assert_eq!(result.tucker().ranks(), [rank, rank, 11]);
        assert!(error(&tensor, &result) < 1.45 * distance(&tensor, &best), "rank {rank}");
    }
}
