//! Which entries are missing.
//!
//! Each slice of the slowest axis has a bit for each entry, and equal slices share theirs, so a land
//! mask costs one slice however long the run.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use smln_core::Layout;
use smln_core::internal::{Grid, Region};

use crate::error::{Result, invalid};

/// The entries that are moved to another layout at a time.
const TURNED_ENTRIES: usize = 1 << 22;

/// The missing entries of a tensor.
#[derive(Debug, Clone)]
pub struct Mask {
    layout: Layout,
    /// The shape of one slice, in storage order.
    slice: Vec<usize>,
    slices: Vec<Option<Arc<[u8]>>>,
    distinct: HashSet<Arc<[u8]>>,
    /// Slices that are being written.
    open: BTreeMap<usize, Vec<u8>>,
}

/// The share of the entries that are missing in a tensor of these lengths.
pub fn missing_share(mask: Option<&Mask>, lens: &[usize]) -> f64 {
    mask.map_or(0.0, |mask| mask.count() as f64 / lens.iter().map(|&len| len as f64).product::<f64>())
}

impl Mask {
    /// Nothing missing, in a tensor of these lengths by axis.
    pub(crate) fn new(lens: &[usize], layout: Layout) -> Self {
        let slice = layout.arrange(lens).split_off(1);
        Self { layout, slice, slices: Vec::new(), distinct: HashSet::new(), open: BTreeMap::new() }
    }

    /// The order of the bits, whose slowest axis is the sliced one.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The bytes in one slice's bits.
    pub fn pattern_bytes(&self) -> usize {
        self.slice.volume().div_ceil(8)
    }

    /// The memory that it takes.
    pub(crate) fn bytes(&self) -> u64 {
        (self.distinct.len() + self.open.len()) as u64 * self.pattern_bytes() as u64
    }

    fn pattern(&self, slice: usize) -> Option<&[u8]> {
        self.open.get(&slice).map(Vec::as_slice).or_else(|| self.slices.get(slice)?.as_deref())
    }

    fn open(&mut self, slice: usize) -> &mut [u8] {
        let bytes = self.pattern_bytes();
        let sealed = self.slices.get_mut(slice).and_then(Option::take);
        // The set holds one reference, and this slice the other.
        if let Some(last_use) = sealed.as_ref().filter(|pattern| Arc::strong_count(pattern) == 2) {
            self.distinct.remove(last_use);
        }
        self.open.entry(slice).or_insert_with(|| sealed.map_or_else(|| vec![0; bytes], |pattern| pattern.to_vec()))
    }

    /// Shares the open slices that `done` picks with their equals.
    fn seal(&mut self, done: impl Fn(usize) -> bool) {
        for (slice, bits) in self.open.extract_if(.., |&slice, _| done(slice)) {
            let shared = self.distinct.get(&bits[..]).cloned().unwrap_or_else(|| bits.into());
            self.distinct.insert(shared.clone());
            self.slices.resize(self.slices.len().max(slice + 1), None);
            self.slices[slice] = Some(shared);
        }
    }

    /// Marks the entries of a box in storage order for which `missing` is set.
    pub(crate) fn record(&mut self, region: &Region, missing: &[bool]) {
        let inner = Region::new(region.start()[1..].to_vec(), region.shape()[1..].to_vec());
        let whole = inner.shape() == self.slice;
        self.seal(|slice| !region.range(0).contains(&slice));
        for (slice, missing) in
            region.range(0).zip(missing.chunks(inner.entries())).filter(|pair| pair.1.contains(&true))
        {
            let (run, positions) = inner.runs(&self.slice);
            let bits = self.open(slice);
            for (position, missing) in positions.zip(missing.chunks(run)) {
                for (bit, &missing) in (position..).zip(missing) {
                    bits[bit / 8] |= u8::from(missing) << (bit % 8);
                }
            }
            self.seal(|_| whole);
        }
    }

    fn len(&self) -> usize {
        self.slices.len().max(self.open.last_key_value().map_or(0, |(slice, _)| slice + 1))
    }

    /// Marks in `ours` what is missing in `theirs`.
    pub(crate) fn merge_into(ours: &mut Option<Self>, theirs: Option<&Self>) {
        let Some(theirs) = theirs else { return };
        let Some(ours) = ours else { return *ours = Some(theirs.clone()) };
        for (slice, bits) in (0..theirs.len()).filter_map(|slice| Some((slice, theirs.pattern(slice)?))) {
            for (ours, theirs) in ours.open(slice).iter_mut().zip(bits) {
                *ours |= theirs;
            }
            ours.seal(|_| true);
        }
    }

    /// The same gaps in a tensor of these lengths by axis, with the bits in this layout.
    pub(crate) fn in_layout(&self, lens: &[usize], layout: Layout) -> Cow<'_, Self> {
        if layout == self.layout {
            return Cow::Borrowed(self);
        }
        let mut turned = Self::new(lens, layout);
        for region in layout.arrange(lens).slabs(TURNED_ENTRIES) {
            turned.record(&region, &self.missing_in(&region, layout));
        }
        Cow::Owned(turned)
    }

    /// The number of missing entries.
    pub fn count(&self) -> u64 {
        let patterns = (0..self.len()).filter_map(|slice| self.pattern(slice));
        patterns.map(|bits| bits.iter().map(|byte| u64::from(byte.count_ones())).sum::<u64>()).sum()
    }

    /// Calls `visit` with the position of each missing entry in a C-order array whose axes are
    /// `axes[k].0` of the tensor, at the indices `axes[k].1`.
    pub(crate) fn for_each_missing(&self, axes: &[(usize, &[usize])], mut visit: impl FnMut(usize)) {
        let steps = self.slice.strides();
        let offsets = |&(axis, indices): &(usize, &[usize])| -> Vec<(usize, usize)> {
            let place = self.layout.place(axis, axes.len());
            indices.iter().map(|&index| if place == 0 { (index, 0) } else { (0, index * steps[place - 1]) }).collect()
        };
        let mut outer: Vec<_> = axes.iter().map(offsets).collect();
        let Some(last) = outer.pop().filter(|last| !last.is_empty() && !outer.iter().any(Vec::is_empty)) else {
            return;
        };
        let (lens, mut index): (Vec<_>, Vec<_>) = outer.iter().map(|list| (list.len(), 0)).unzip();
        let mut held = (usize::MAX, None);
        for row in 0.. {
            let first =
                outer.iter().zip(&index).fold((0, 0), |sum, (list, &at)| (sum.0 + list[at].0, sum.1 + list[at].1));
            for (at, (slice, bit)) in last.iter().map(|offset| (first.0 + offset.0, first.1 + offset.1)).enumerate() {
                if held.0 != slice {
                    held = (slice, self.pattern(slice));
                }
                if held.1.is_some_and(|bits| bits[bit / 8] >> (bit % 8) & 1 == 1) {
                    visit(row * last.len() + at);
                }
            }
            if !lens.advance(&mut index) {
                break;
            }
        }
    }

    /// Whether each entry of a box is missing. The box is in the storage order of `layout`.
    pub(crate) fn missing_in(&self, region: &Region, layout: Layout) -> Vec<bool> {
        let count = region.shape().len();
        let indices: Vec<Vec<usize>> = (0..count).map(|place| region.range(place).collect()).collect();
        let axes: Vec<_> = (0..count).map(|place| (layout.place(place, count), &indices[place][..])).collect();
        let mut missing = vec![false; region.entries()];
        self.for_each_missing(&axes, |at| missing[at] = true);
        missing
    }

    /// The distinct patterns, one after another, and each of `slices` slices' pattern, or −1 for none.
    pub fn to_arrays(&self, slices: usize) -> (Vec<u8>, Vec<i64>) {
        let mut patterns = Vec::new();
        let mut known = HashMap::new();
        let index = (0..slices).map(|slice| {
            let Some(bits) = self.pattern(slice) else { return -1 };
            *known.entry(bits).or_insert_with(|| {
                patterns.extend_from_slice(bits);
                (patterns.len() / bits.len() - 1) as i64
            })
        });
        let index = index.collect();
        (patterns, index)
    }

    /// The inverse of [`to_arrays`](Self::to_arrays), for a tensor of these lengths by axis.
    pub fn from_arrays(lens: &[usize], layout: Layout, patterns: &[u8], index: &[i64]) -> Result<Self> {
        let mut mask = Self::new(lens, layout);
        let shared: Vec<Arc<[u8]>> = patterns.chunks_exact(mask.pattern_bytes().max(1)).map(Arc::from).collect();
        let known = |&at: &i64| (-1..shared.len() as i64).contains(&at);
        if shared.len() * mask.pattern_bytes() != patterns.len()
            || index.len() != layout.arrange(lens)[0]
            || !index.iter().all(known)
        {
            return Err(invalid("the mask does not fit the shape"));
        }
        mask.distinct.extend(shared.iter().cloned());
        mask.slices =
            index.iter().map(|&at| mask.distinct.get(shared.get(usize::try_from(at).ok()?)?).cloned()).collect();
        Ok(mask)
    }
}
