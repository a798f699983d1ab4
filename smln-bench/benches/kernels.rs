//! The kernels, one mode at a time: `cargo bench -p smln-bench`. `SMLN_SIMD=avx2` measures that path.

use criterion::{Criterion, Throughput};
use smln_core::{Maps, Matrix, Options, Tensor, TensorOps};
use smln_faer::Faer;
use smln_stream::{Scalar, Sketch};

const SHAPE: [usize; 4] = [128, 128, 128, 3];

fn kernels<T: Scalar>(criterion: &mut Criterion)
where
    Faer: TensorOps<T>,
{
    let tensor = Tensor::from_fn(&SHAPE, |index| T::from(index.iter().sum::<usize>() % 7).unwrap_or(T::zero()));
    let matrix = Matrix::identity(48, 128);
    let mut group = criterion.benchmark_group(T::PRECISION.to_string());
    group.throughput(Throughput::Elements(tensor.data().len() as u64)).sample_size(10);
    for axis in 0..3 {
        group.bench_function(format!("mode product/{axis}"), |bencher| {
            bencher.iter(|| Faer.mode_product(&tensor.view(), matrix.view(), axis))
        });
        for maps in [Maps::Sparse, Maps::Gaussian, Maps::KhatriRao] {
            let others: Vec<usize> = (0..4).filter(|&other| other != axis).collect();
            let mut sketch = Sketch::new(Faer, SHAPE, Options::new([32]).maps(maps).skip(others))
                .expect("the options fit the shape");
            group.bench_function(format!("{maps} step/{axis}"), |bencher| bencher.iter(|| sketch.add(&tensor, 1.0)));
        }
    }
    let mut sketch = Sketch::new(Faer, SHAPE, [32]).expect("the options fit the shape");
    group.bench_function("sketch", |bencher| bencher.iter(|| sketch.add(&tensor, 1.0)));
    group.bench_function("recover", |bencher| bencher.iter(|| sketch.recover()));
    group.finish();
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    kernels::<f32>(&mut criterion);
    kernels::<f64>(&mut criterion);
    criterion.final_summary();
}
