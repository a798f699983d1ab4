//! The kernels against what the machine and the backend can do.

use std::hint::black_box;

use smln_core::internal::{
    Buffer, Convert, Grid, GroupMap, Isa, Kernel, Parallel, Samples, Widths, WindowRange, dispatch,
};
use smln_core::{MatMut, MatRef, Matrix, Tensor, TensorOps, Tucker};
use smln_stream::internal::parts;
use smln_stream::{Plan, Scalar, Sketch};

use crate::report::{Table, fastest};
use crate::setup::{Result, Setup};

const RUNS: usize = 5;
/// Of the GEMM that products are compared with.
const SIDE: usize = 2000;
/// What a second-level cache holds and a first-level one does not, and what no cache holds.
const CACHED_BYTES: usize = 1 << 18;
const UNCACHED_BYTES: usize = 1 << 28;

fn filled<T: Scalar>(shape: &[usize]) -> Tensor<T> {
    let mut tensor = Tensor::zeros(shape);
    for (at, value) in tensor.data_mut().iter_mut().enumerate() {
        *value = T::nearest((at % 251) as f64);
    }
    tensor
}

/// The yardstick: one large GEMM for each thread.
fn add_square<T: Scalar>(ops: &dyn TensorOps<T>, square: &Matrix<T>, target: &mut [T]) {
    let side = square.rows();
    let band = side.div_ceil(rayon::current_num_threads());
    target.chunks_mut(band * side).zip(square.data().chunks(band * side)).for_each_parallel(|(target, rows)| {
        let count = rows.len() / side;
        let rows = MatRef::new(rows, count, side, side);
        ops.gemm(MatMut::new(target, count, side), true, T::one(), rows, square.view());
    });
}

/// GFlop/s of the yardstick.
fn gemm_rate<T: Scalar>(ops: &dyn TensorOps<T>, side: usize) -> Result<f64> {
    let square = Matrix::new(side, side, filled::<T>(&[side, side]).into_data())?;
    let mut product = filled::<T>(&[side, side]);
    Ok(2e-9 * side.pow(3) as f64 / fastest(RUNS, || add_square(ops, &square, product.data_mut())))
}

fn mode_products<T: Scalar>(ops: &dyn TensorOps<T>, shrink: usize, table: &mut Table) -> Result<()> {
    for (shape, axes, width) in
        [(vec![300 / shrink; 3], 0..3, 100 / shrink), (vec![32 / shrink, 720, 1280 / shrink, 3], 1..3, 200)]
    {
        let tensor = filled::<T>(&shape);
        for axis in axes {
            let dims = shape.around(axis);
            let matrix = Matrix::new(width, dims.n, filled::<T>(&[width, dims.n]).into_data())?;
            let mut target = filled::<T>(&[width, dims.fibres()]);
            // Both write to memory that is already there, as a pass does.
            let gemm = gemm_rate(ops, SIDE / shrink)?;
            let seconds = fastest(RUNS, || {
                ops.mode_product_into(target.data_mut(), false, T::one(), &tensor.view(), matrix.view(), axis);
            });
            let rate = 2e-9 * (width * tensor.data().len()) as f64 / seconds;
            let name = format!("{shape:?}").replace(", ", "x");
            table.row(format!("{name} axis {axis},{rate:.1},GFlop/s,{gemm:.1},{:.2}", rate / gemm))?;
        }
    }
    Ok(())
}

/// The 720p clip from its ranks at a tolerance of 0.05. Only the flops of the best order count.
fn reconstruction<T: Scalar>(ops: &dyn TensorOps<T>, shrink: usize, table: &mut Table) -> Result<()> {
    let shape = [132 / shrink, 3, 720 / shrink, 1280 / shrink];
    let ranks = [40 / shrink, 3, 175 / shrink, 389 / shrink];
    let factor = |axis: usize| {
        let entry = |i: usize, j: usize| T::nearest((((i + 1) * (j + 1)) as f64).powi(2).sin());
        (ranks[axis] < shape[axis]).then(|| Matrix::from_fn(shape[axis], ranks[axis], entry))
    };
    let tucker = Tucker::new(ops, filled(&ranks), (0..shape.len()).map(factor).collect())?;
    let gemm = gemm_rate(ops, SIDE / shrink)?;
    let rate = 2e-9 * tucker.work_per_entry(&shape) * shape.volume() as f64 / fastest(RUNS, || tucker.reconstruct(ops));
    table.row(format!("reconstruction,{rate:.1},GFlop/s,{gemm:.1},{:.2}", rate / gemm))
}

/// Reads words with so little arithmetic that only bandwidth limits it.
struct ReadAll<'a>(&'a [u64]);

impl Kernel for ReadAll<'_> {
    type Output = u64;

    #[inline(always)]
    fn run<I: Isa>(self, _: I) -> u64 {
        let mut all = 0;
        for word in self.0 {
            all ^= word;
        }
        all
    }
}

/// GB/s at which all threads read this many bytes each, again and again.
fn read_rate(bytes: usize) -> f64 {
    let threads = rayon::current_num_threads();
    let rounds = (1 << 30) / bytes;
    let mut own = vec![Buffer::<u64>::zeros(bytes / size_of::<u64>()); threads];
    for words in &mut own {
        words.fill(1);
    }
    let read = |words: &Buffer<u64>| {
        for _ in 0..rounds {
            black_box(dispatch(ReadAll(black_box(words))));
        }
    };
    1e-9 * (threads * rounds * bytes) as f64 / fastest(RUNS, || own.iter().for_each_parallel(read))
}

/// The seconds that the sparse kernels' loads and stores would take if nothing else did.
///
/// A step reads its input from beyond the second-level cache and writes its product there. In that cache it
/// writes a tile for X and one for Y, and reads them once for each non-zero: four of X, four of Y, and in the
/// first step one of the error sketch.
fn bandwidth_bound<T: Scalar>(tensor: &Tensor<T>, plan: &Plan, table: &mut Table) -> Result<f64> {
    let (near, far) = (read_rate(CACHED_BYTES), read_rate(UNCACHED_BYTES));
    table.row(format!("reading the second-level cache,{near:.1},GB/s,,"))?;
    table.row(format!("reading memory,{far:.1},GB/s,,"))?;
    let mut input = 1e-9 * size_of_val(tensor.data()) as f64;
    let mut seconds = input / near;
    for &axis in plan.order() {
        let product = input * plan.core_shape()[axis] as f64 / tensor.shape()[axis] as f64;
        seconds += (input + product) / far + 10.0 * input / near;
        input = product;
    }
    Ok(seconds)
}

fn sketching<T: Scalar>(setup: &Setup, shrink: usize, table: &mut Table) -> Result<()> {
    let ops = T::ops(&setup.backend);
    let tensor = filled::<T>(&[100 / shrink; 4]);
    let mut sketch = Sketch::with_plan(ops.clone(), Plan::new::<T>(tensor.shape(), [30 / shrink], None)?);
    sketch.add(&tensor, 1.0)?;
    let seconds = fastest(RUNS, || sketch.add(&tensor, 1.0));
    let bound = bandwidth_bound(&tensor, &sketch.plan(), table)?;
    let [rate, most] = [seconds, bound].map(|seconds| 1e-9 * size_of_val(tensor.data()) as f64 / seconds);
    table.row(format!("the sketch against its bound,{rate:.2},GB/s,{most:.2},{:.2}", rate / most))?;
    let state = parts::state_mut(&mut sketch);
    let alone = fastest(RUNS, || {
        for slab in tensor.shape().slabs(1 << 20) {
            let first = slab.start()[0] * tensor.shape()[1..].volume();
            state.add_to_error_sketch(&*ops, &slab, &tensor.data()[first..][..slab.entries()], 1.0);
        }
        state.flush(&*ops);
    });
    table.row(format!("the error sketch alone,{alone:.3},seconds,{seconds:.3},{:.2}", alone / seconds))
}

/// The first step with adaptive maps, on slices that come from memory: their part of Ω, and their product with Yᵀ.
fn adaptive_step<T: Scalar>(shrink: usize, table: &mut Table) -> Result<()> {
    let tensor = filled::<T>(&[100 / shrink; 4]);
    let width = 45 / shrink;
    let dims = tensor.shape()[1..].around(0);
    let widths = Widths { y: width, x: 8 * width, x_is_identity: false };
    let mut range = WindowRange::new(0, 1, widths, dims.n, dims.right);
    let y = GroupMap::of_neighbours(dims.n, width);
    let mut product = filled::<T>(&[width, dims.right]);
    let seconds = fastest(RUNS, || {
        for slice in tensor.data().chunks(dims.n * dims.right) {
            range.try_window(Samples::Native(slice), dims, Some(&y), product.data_mut(), &mut Buffer::default());
            range.accept();
        }
    });
    let rate = 1e-9 * size_of_val(tensor.data()) as f64 / seconds;
    let reading = read_rate(UNCACHED_BYTES);
    table.row(format!(
        "the first adaptive step against reading memory,{rate:.1},GB/s,{reading:.1},{:.2}",
        rate / reading
    ))
}

pub fn run<T: Scalar>(setup: &Setup) -> Result<()> {
    let ops = T::ops(&setup.backend);
    let shrink = if setup.full { 1 } else { 4 };
    let mut table = Table::new(setup, &format!("rates-{}", T::PRECISION), "case,rate,unit,yardstick,share")?;
    mode_products(&*ops, shrink, &mut table)?;
    reconstruction(&*ops, shrink, &mut table)?;
    sketching::<T>(setup, shrink, &mut table)?;
    adaptive_step::<T>(shrink, &mut table)
}
