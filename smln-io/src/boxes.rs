//! Copying between the bytes of boxes that overlap, as a chunk and a block do.

use smln_stream::Region;

/// What two boxes share, if anything.
pub fn overlap(a: &Region, b: &Region) -> Option<Region> {
    let range = |axis: usize| a.start()[axis].max(b.start()[axis])..a.range(axis).end.min(b.range(axis).end);
    let (start, shape): (_, Vec<usize>) =
        (0..a.shape().len()).map(|axis| (range(axis).start, range(axis).len())).unzip();
    (!shape.contains(&0)).then(|| Region::new(start, shape))
}

/// The length of the contiguous runs of `part` within the values of `whole`, and their positions.
fn runs(part: &Region, whole: &Region) -> (usize, impl Iterator<Item = usize> + use<>) {
    let start = part.start().iter().zip(whole.start()).map(|(inner, outer)| inner - outer).collect();
    Region::new(start, part.shape().to_vec()).runs(whole.shape())
}

/// Copies `part`, which lies in both boxes, for values of `size` bytes.
pub fn copy_overlap(size: usize, part: &Region, source: (&Region, &[u8]), target: (&Region, &mut [u8])) {
    let ((source_run, from), (target_run, to)) = (runs(part, source.0), runs(part, target.0));
    // The shorter run divides the longer.
    let run = source_run.min(target_run);
    let from = from.flat_map(|first| (first..first + source_run).step_by(run));
    let to = to.flat_map(|first| (first..first + target_run).step_by(run));
    for (from, to) in from.zip(to) {
        target.1[to * size..][..run * size].copy_from_slice(&source.1[from * size..][..run * size]);
    }
}

/// Sets every entry of `part`, which lies in the box, to one value.
#[cfg(feature = "hdf5")]
pub fn fill_overlap(value: &[u8], part: &Region, target: (&Region, &mut [u8])) {
    let (run, positions) = runs(part, target.0);
    let pattern = value.repeat(run.min(1 << 12));
    for first in positions {
        let run = &mut target.1[first * value.len()..][..run * value.len()];
        run.chunks_mut(pattern.len()).for_each(|piece| piece.copy_from_slice(&pattern[..piece.len()]));
    }
}

/// The cells of a grid that a box overlaps, in C order.
#[cfg(feature = "zarr")]
pub fn cells(region: &Region, cell: &[usize]) -> Vec<Region> {
    use smln_core::internal::Grid;
    let first = |axis: usize| region.start()[axis] / cell[axis];
    let count =
        |axis: usize| if region.entries() == 0 { 0 } else { region.range(axis).end.div_ceil(cell[axis]) - first(axis) };
    let counts: Vec<usize> = (0..cell.len()).map(count).collect();
    let corner = |at: usize| {
        counts.unravel(at).iter().enumerate().map(|(axis, step)| (first(axis) + step) * cell[axis]).collect()
    };
    (0..counts.volume()).map(|at| Region::new(corner(at), cell.to_vec())).collect()
}
