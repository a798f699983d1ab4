//! At the ends of a type's range and of the memory, a sketch stays whole.

use smln_core::{Error as CoreError, Maps, Matrix, Options, Shape, Tensor};
use smln_faer::Faer;
use smln_stream::{Driver, Dtype, Error, Filled, InMemory, Info, Input, Region, Settings, Sketch, Source};

use crate::support::*;

const SHAPE: [usize; 3] = [23, 29, 31];

#[test]
fn a_term_with_parts_of_any_size_equals_its_balanced_form() {
    let plain = SHAPE.map(|len| matrix(len, 2, &mut rng(len as u64)));
    let sizes = [[1e-160, 1e200], [1e160, 1e-200], [1e160, 1e160]];
    let scaled = [0, 1, 2].map(|axis| Matrix::from_fn(SHAPE[axis], 2, |i, j| plain[axis][(i, j)] * sizes[axis][j]));
    let diagonal = Tensor::from_fn(&[2; 3], |index| f64::from(index[0] == index[1] && index[1] == index[2]));
    for maps in [Maps::Sparse, Maps::KhatriRao] {
        let [mut expected, mut cp, mut tucker] =
            [(); 3].map(|()| Sketch::new(Faer, SHAPE, Options::new([2]).maps(maps)).unwrap());
        expected.add_cp(&[1.0, 1.0], &plain, 1.0).unwrap();
        cp.add_cp(&[1.0, 1.0], &scaled, 1e-160).unwrap();
        tucker.add_tucker(&diagonal, &scaled.clone().map(Some), 1e-160).unwrap();
        for found in [&cp, &tucker] {
            assert!(distance(&expected.core(), &found.core()) < 100.0 * f64::EPSILON);
        }
        assert!(matches!(cp.add_cp(&[1.0, 1.0], &scaled, 1e300), Err(Error::Core(CoreError::Overflow { .. }))));
    }
}

#[test]
fn a_small_weight_on_values_near_the_largest_does_not_overflow() {
    let mut sketch = Sketch::new(Faer, SHAPE, [2]).unwrap();
    sketch.add(&Tensor::from_fn(&SHAPE, |_| 1e308), 1e-308).unwrap();
    assert!(error(&Tensor::from_fn(&SHAPE, |_| 1.0), &sketch.recover().unwrap()) < 1e-13);
}

#[test]
fn sums_stop_short_of_the_largest_value_and_stay_recoverable() {
    let term = Tensor::from_fn(&SHAPE, |i| 1e33 * (1.0 + (i[0] as f32).sin()));
    for merges in [true, false] {
        let mut sketch = Sketch::new(Faer, SHAPE, [2]).unwrap();
        sketch.add(&term, 1.0).unwrap();
        let refused = (0..10_000).any(|_| {
            let before = sketch.clone();
            let outcome = if merges { sketch.merge(&before) } else { sketch.add(&term, 1.0) };
            let is_refused = matches!(outcome, Err(Error::Core(CoreError::Overflow { .. })));
            assert_eq!(is_refused, sketch.core() == before.core());
            is_refused
        });
        assert!(refused && sketch.recover().unwrap().report().estimated_error.unwrap() < 1e-4);
    }
}

/// Slices of ones without end, each with its own pattern of gaps.
struct Gappy(Info);

const SIDE: usize = 512;

fn is_gap(slice: usize, entry: usize) -> bool {
    entry == slice
}

impl Source for Gappy {
    fn info(&self) -> &Info {
        &self.0
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let first = (region.start()[0] * SIDE + region.start()[1]) * SIDE + region.start()[2];
        for (at, value) in (first..).zip(bytes.as_chunks_mut().0) {
            *value = if is_gap(at / (SIDE * SIDE), at % (SIDE * SIDE)) { f32::NAN } else { 1.0 }.to_ne_bytes();
        }
        Ok(Filled::All)
    }
}

#[test]
fn a_stream_whose_mask_outgrows_the_memory_ends_with_the_slices_that_it_reports() {
    let mut info = Info::new(Shape::new([0, SIDE, SIDE]).growing(0), Dtype::Float32);
    info.rereadable = false;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    let settings = Settings::new([1]).memory(32 << 20);
    let result =
        pool.install(|| Driver::new(Faer).compress_in::<f32>(&mut Input::dense(Gappy(info)), settings)).unwrap();
    let slices = result.tucker().shape()[0];
    assert!(result.report().incomplete.as_ref().unwrap().starts_with(&format!("stopped after {slices} slices")));
    assert_eq!(result.missing_entries(), slices as u64);
}

#[test]
fn a_chunk_with_the_wrong_number_of_axes_is_an_error() {
    let mut info = Info::new([4, 5], Dtype::Uint8);
    info.chunk = Some(vec![2]);
    let outcome = Driver::new(Faer).compress(&mut Input::dense(InMemory::new(info, [0; 20])), [2]);
    assert!(matches!(outcome, Err(Error::Core(CoreError::ListLength { what: "chunk", .. }))));
}
