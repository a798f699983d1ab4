//! What each kind of update costs.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use smln_core::internal::{Convert, Values};
use smln_core::{Maps, Options, Shape, Tensor};
use smln_stream::{Plan, Scalar, Sketch};

use crate::report::{Table, fastest, timed, with_peak};
use crate::setup::{Result, Setup};
use crate::terms::CpTerm;

fn sketch<T: Scalar>(setup: &Setup, shape: impl Into<Shape>, options: impl Into<Options>) -> Result<Sketch<T>> {
    Ok(Sketch::with_plan(T::ops(&setup.backend), Plan::new::<T>(shape, options, None)?))
}

fn noise(shape: &[usize]) -> Tensor<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    Tensor::from_fn(shape, |_| rng.random_range(-1.0..1.0))
}

fn sparse_entries(setup: &Setup, table: &mut Table) -> Result<()> {
    let shape = [2425, 10_816, 29_567];
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let indices: Vec<usize> = (0..300_000).map(|at| rng.random_range(0..shape[at % 3])).collect();
    let ((result, seconds), peak) = with_peak(|| {
        timed(|| {
            let mut sketch = sketch::<f64>(setup, shape, [20])?;
            sketch.add_entries(&indices, &[1.0; 100_000], 1.0)?;
            Result::Ok(sketch.recover()?)
        })
    });
    result?;
    table.row(format!("100000 entries,seconds,{seconds:.2}"))?;
    table.row(format!("100000 entries,peak MiB,{peak:.0}"))
}

fn long_streams(setup: &Setup, table: &mut Table) -> Result<()> {
    let block = noise(&[100, 128, 128]);
    let shorter = if setup.full { 100 } else { 5 };
    for blocks in [shorter, 10 * shorter] {
        let ((bytes, seconds), peak) = with_peak(|| {
            timed(|| {
                let mut sketch = sketch::<f64>(setup, Shape::new([0, 128, 128]).growing(0), [10])?;
                (0..blocks).try_for_each(|at| sketch.add_block(&block, &[100 * at, 0, 0], 1.0))?;
                Result::Ok(sketch.plan().sketch_bytes())
            })
        });
        for (what, value) in
            [("seconds", seconds), ("peak MiB", peak), ("sketch MiB", bytes? as f64 / f64::from(1 << 20))]
        {
            table.row(format!("{} slices,{what},{value:.2}", 100 * blocks))?;
        }
    }
    Ok(())
}

fn slices(setup: &Setup, table: &mut Table) -> Result<()> {
    let n = if setup.full { 1000 } else { 200 };
    let slice = noise(&[n, n]);
    let mut sketch = sketch::<f64>(setup, [n; 3], [n / 20])?;
    for axis in 0..3 {
        sketch.add_slice(&slice, axis, n / 2, 1.0)?;
        table.row(format!(
            "slice on axis {axis},ms,{:.2}",
            1e3 * fastest(9, || sketch.add_slice(&slice, axis, n - 1, 1.0))
        ))?;
    }
    Ok(())
}

/// Positive updates of a tensor of rank one, so that rounding errors cannot cancel.
fn small_updates<T: Scalar>(setup: &Setup, count: usize) -> Result<Tensor<f64>> {
    let mut sketch = sketch::<T>(setup, [20, 20, 20], [3])?;
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for _ in 0..count {
        let index = [(); 3].map(|()| rng.random_range(0..20));
        sketch.add_entries(&index, &[T::nearest(index.iter().map(|&i| 1.0 + i as f64 / 16.0).product())], 1.0)?;
    }
    Ok(sketch.recover()?.tucker().cast().reconstruct(&*f64::ops(&setup.backend)))
}

fn factored_terms(setup: &Setup, table: &mut Table) -> Result<()> {
    let ops = f64::ops(&setup.backend);
    let (n, rank) = if setup.full { (100, 30) } else { (30, 8) };
    let terms = CpTerm::all(&*ops, n);
    let mut dense = Tensor::zeros(&[n; 4]);
    let mut factored = sketch::<f64>(setup, [n; 4], Options::new([rank]).maps(Maps::KhatriRao))?;
    let mut others = [("Khatri-Rao", factored.clone(), 0.0), ("sparse", sketch(setup, [n; 4], [rank])?, 0.0)];
    let (added, seconds) =
        timed(|| terms.iter().try_for_each(|term| factored.add_cp(&term.weights, &term.factors, 1.0)));
    added?;
    for term in &terms {
        term.write_to(&*ops, &mut dense);
        for (_, sketch, total) in &mut others {
            let (added, time) = timed(|| sketch.add(&dense, 1.0));
            added.map(|()| *total += time)?;
        }
    }
    table.row(format!("15 factored terms,seconds,{seconds:.3}"))?;
    for (maps, _, dense) in others {
        table.row(format!("dense with {maps} maps,times as long,{:.0}", dense / seconds))?;
    }
    Ok(())
}

pub fn run(setup: &Setup) -> Result<()> {
    let mut table = Table::new(setup, "streaming", "case,measure,value")?;
    long_streams(setup, &mut table)?;
    sparse_entries(setup, &mut table)?;
    slices(setup, &mut table)?;
    let count = if setup.full { 1_000_000 } else { 20_000 };
    let mut single = small_updates::<f32>(setup, count)?;
    let double = small_updates::<f64>(setup, count)?;
    single.data_mut().add_scaled(double.data(), -1.0);
    table.row(format!("{count} updates,f32 from f64,{:.1e}", single.norm() / double.norm()))?;
    factored_terms(setup, &mut table)
}
