//! The kernels against what the machine and the backend can do.

use smln_core::internal::{Convert, Grid, Parallel, Values};
use smln_core::{MatMut, MatRef, Matrix, Tensor, TensorOps};
use smln_stream::internal::parts;
use smln_stream::{Plan, Scalar, Sketch};

use crate::report::{Table, fastest};
use crate::setup::{Result, Setup};

const RUNS: usize = 5;

fn filled<T: Scalar>(shape: &[usize]) -> Tensor<T> {
    let mut tensor = Tensor::zeros(shape);
    tensor.data_mut().iter_mut().enumerate().for_each(|(at, value)| *value = T::nearest((at % 251) as f64));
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

pub fn run<T: Scalar>(setup: &Setup) -> Result<()> {
    let (ops, shrink) = (T::ops(&setup.backend), if setup.full { 1 } else { 4 });
    let mut table = Table::new(setup, &format!("rates-{}", T::PRECISION), "case,rate,unit,yardstick,share")?;
    let side = 2000 / shrink;
    let (square, mut product) =
        (Matrix::new(side, side, filled::<T>(&[side, side]).into_data())?, filled::<T>(&[side, side]));
    for (shape, axes, width) in
        [(vec![300 / shrink; 3], 0..3, 100 / shrink), (vec![32 / shrink, 720, 1280 / shrink, 3], 1..3, 200)]
    {
        let tensor = filled::<T>(&shape);
        for axis in axes {
            let dims = shape.around(axis);
            let matrix = Matrix::new(width, dims.n, filled::<T>(&[width, dims.n]).into_data())?;
            let mut target = filled::<T>(&[width, dims.fibres()]);
            // Both write to memory that is already there, as a pass does.
            let gemm = 2e-9 * side.pow(3) as f64 / fastest(RUNS, || add_square(&*ops, &square, product.data_mut()));
            let seconds = fastest(RUNS, || {
                ops.mode_product_into(target.data_mut(), false, T::one(), &tensor.view(), matrix.view(), axis);
            });
            let (rate, name) =
                (2e-9 * (width * tensor.data().len()) as f64 / seconds, format!("{shape:?}").replace(", ", "x"));
            table.row(format!("{name} axis {axis},{rate:.1},GFlop/s,{gemm:.1},{:.2}", rate / gemm))?;
        }
    }
    let tensor = filled::<T>(&[100 / shrink; 4]);
    let mut sketch = Sketch::with_plan(ops, Plan::new::<T>(tensor.shape(), [30 / shrink], None)?);
    sketch.add(&tensor, 1.0)?;
    let seconds = [fastest(RUNS, || sketch.add(&tensor, 1.0)), fastest(RUNS, || tensor.data().max_abs())];
    let [sketching, reading] = seconds.map(|seconds| 1e-9 * size_of_val(tensor.data()) as f64 / seconds);
    table.row(format!("sketch against a read,{sketching:.2},GB/s,{reading:.1},{:.2}", sketching / reading))?;
    let ops = T::ops(&setup.backend);
    let state = parts::state_mut(&mut sketch);
    let alone = fastest(RUNS, || {
        for slab in tensor.shape().slabs(1 << 20) {
            let first = slab.start()[0] * tensor.shape()[1..].volume();
            state.add_to_error_sketch(&*ops, &slab, &tensor.data()[first..][..slab.entries()], 1.0);
        }
        state.flush(&*ops);
    });
    table.row(format!("the error sketch alone,{alone:.3},seconds,{:.3},{:.2}", seconds[0], alone / seconds[0]))
}
