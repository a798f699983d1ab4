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
pub fn copy_overlap(
    size: usize,
    part: &Region,
    source_box: &Region,
    source: &[u8],
    target_box: &Region,
    target: &mut [u8],
) {
    let (source_run, from) = runs(part, source_box);
    let (target_run, to) = runs(part, target_box);
    // The shorter run divides the longer.
    let run = source_run.min(target_run);
    let from = from.flat_map(|first| (first..first + source_run).step_by(run));
    let to = to.flat_map(|first| (first..first + target_run).step_by(run));
    for (from, to) in from.zip(to) {
        target[to * size..][..run * size].copy_from_slice(&source[from * size..][..run * size]);
    }
}

/// Sets every entry of `part`, which lies in the box, to one value.
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub fn fill_overlap(value: &[u8], part: &Region, target_box: &Region, target: &mut [u8]) {
    let (run, positions) = runs(part, target_box);
    let pattern = value.repeat(run.min(1 << 12));
    for first in positions {
        let run = &mut target[first * value.len()..][..run * value.len()];
        for piece in run.chunks_mut(pattern.len()) {
            piece.copy_from_slice(&pattern[..piece.len()]);
        }
    }
}

/// The parts of a box that another does not cover.
#[cfg(feature = "zarr")]
pub fn subtract(region: &Region, other: &Region) -> Vec<Region> {
    let Some(shared) = overlap(region, other) else { return vec![region.clone()] };
    let mut start = region.start().to_vec();
    let mut shape = region.shape().to_vec();
    let mut parts = Vec::new();
    for axis in 0..shape.len() {
        let outer = region.range(axis);
        let inner = shared.range(axis);
        for side in [outer.start..inner.start, inner.end..outer.end].into_iter().filter(|side| !side.is_empty()) {
            start[axis] = side.start;
            shape[axis] = side.len();
            parts.push(Region::new(start.clone(), shape.clone()));
        }
        start[axis] = inner.start;
        shape[axis] = inner.len();
    }
    parts
}

/// The cells of a grid that a box overlaps, in C order.
#[cfg(feature = "zarr")]
pub struct Cells {
    cell: Vec<usize>,
    /// For each axis, the number of the first, and how many there are.
    firsts: Vec<usize>,
    counts: Vec<usize>,
}

#[cfg(feature = "zarr")]
impl Cells {
    pub fn of(region: &Region, cell: &[usize]) -> Self {
        let firsts: Vec<usize> = region.start().iter().zip(cell).map(|(start, len)| start / len).collect();
        let count = |axis: usize| region.range(axis).end.div_ceil(cell[axis]) - firsts[axis];
        let counts = (0..cell.len()).map(|axis| if region.entries() == 0 { 0 } else { count(axis) }).collect();
        Self { cell: cell.to_vec(), firsts, counts }
    }

    pub fn count(&self) -> usize {
        smln_core::internal::Grid::volume(&self.counts[..])
    }

    pub fn get(&self, at: usize) -> Region {
        let steps = smln_core::internal::Grid::unravel(&self.counts[..], at);
        let corner = (0..steps.len()).map(|axis| (self.firsts[axis] + steps[axis]) * self.cell[axis]);
        Region::new(corner.collect(), self.cell.clone())
    }

    pub fn iter(&self) -> impl Iterator<Item = Region> {
        (0..self.count()).map(|at| self.get(at))
    }
}
