//! The kernels against what the machine and the backend can do.

use smln_core::internal::{Convert, Grid, Samples, SketchState, Unfolding, Values, add_product, dense_product};
use smln_core::{Matrix, Tensor};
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
            let (matrix, mut target) =
                (filled::<T>(&[width, dims.n]).into_data(), filled::<T>(&[width, dims.fibres()]));
            let (matrix, source) =
                (Matrix::new(width, dims.n, matrix)?, Unfolding::new(Samples::Native(tensor.data()), dims));
            // Both write to memory that is already there, as a pass does.
            let gemm = 2e-9 * side.pow(3) as f64
                / fastest(RUNS, || add_product(&*ops, product.data_mut(), T::one(), square.view(), square.view()));
            let seconds =
                fastest(RUNS, || dense_product(&*ops, source, matrix.view(), T::one(), target.data_mut(), false));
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
    let mut bare = SketchState::<T>::without_error_sketch(parts::of(&sketch).0.scheme().clone());
    let mut whole = SketchState::<T>::new(parts::of(&sketch).0.scheme().clone());
    let (ops, mut least) = (T::ops(&setup.backend), [f64::INFINITY; 2]);
    for _ in 0..2 * RUNS {
        for (state, least) in [&mut whole, &mut bare].into_iter().zip(&mut least) {
            *least = least.min(fastest(1, || state.add_view(&*ops, &tensor.view(), &[0; 4], 1.0)));
        }
    }
    table.row(format!("with the error sketch,{:.3},seconds,{:.3},{:.2}", least[0], least[1], least[0] / least[1]))
}
