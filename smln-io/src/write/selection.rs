//! NumPy's basic indexing as text, with axes in order or by name.

use std::str::FromStr;

use smln_core::Error;
use smln_stream::internal::{Axes, Axis, invalid};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Item {
    Index(i64),
    Slice([Option<i64>; 3]),
    Ellipsis,
}

/// A part of a tensor in NumPy's syntax, such as `0:10,:,5` or `...,::-2`, or by the names of its axes, such as
/// `time=0:10,level=5`. The default is all of it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Selection {
    items: Vec<Item>,
    /// The axis of each item, unless they are in order.
    axes: Vec<Axis>,
}

/// What a selection picks on one axis.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Pick {
    first: i128,
    step: i128,
    pub len: usize,
    /// False for a single index, which drops its axis.
    pub kept: bool,
}

impl Pick {
    pub fn index(&self, at: usize) -> usize {
        (self.first + self.step * at as i128) as usize
    }
}

#[cfg(feature = "zarr")]
impl Pick {
    pub fn is_consecutive(&self) -> bool {
        self.step == 1 || self.len <= 1
    }

    /// The first index and the length of the span that holds some of what it picks.
    pub fn bounds(&self, picked: std::ops::Range<usize>) -> (usize, usize) {
        let (first, last) = (self.index(picked.start), self.index(picked.end - 1));
        (first.min(last), first.abs_diff(last) + 1)
    }

    /// How many picks from `at` on lie in the same stretch, if the axis is cut into stretches of `len`.
    pub fn staying_within(&self, at: usize, len: usize) -> usize {
        let place = self.index(at) % len;
        let room = if self.step > 0 { len - 1 - place } else { place };
        (room as u128 / self.step.unsigned_abs()).min(self.len as u128) as usize + 1
    }
}

impl FromStr for Selection {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let bare = text.trim().strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(text).trim();
        let item = |item: &str| {
            let bounds = item
                .split(':')
                .map(|bound| (!bound.trim().is_empty()).then(|| bound.trim().parse::<i64>()).transpose());
            match (item.trim(), bounds.collect::<Result<Vec<_>, _>>().as_deref()) {
                ("...", _) => Ok(Item::Ellipsis),
                (_, Ok(&[Some(index)])) => Ok(Item::Index(index)),
                (_, Ok(&[_, _, Some(0)])) => Err(Error::Invalid(format!("the step of {item:?} is 0"))),
                (_, Ok(&[start, stop])) => Ok(Item::Slice([start, stop, None])),
                (_, Ok(&[start, stop, step])) => Ok(Item::Slice([start, stop, step])),
                _ => Err(Error::Invalid(format!("{item:?} is not an index, start:stop:step or ..."))),
            }
        };
        let parts = bare.strip_suffix(',').unwrap_or(bare).split(',');
        let items =
            parts.clone().map(|part| item(part.rsplit('=').next().unwrap_or(part))).collect::<Result<Vec<_>, _>>()?;
        let axes: Vec<Axis> = parts.filter_map(|part| part.rsplit_once('=')?.0.parse().ok()).collect();
        if bare.contains('=') && (axes.len() < items.len() || items.contains(&Item::Ellipsis)) {
            return Err(Error::Invalid("name every axis of a slice or none, as in time=0:10,level=5".into()));
        }
        if items.iter().filter(|&&item| item == Item::Ellipsis).count() > 1 {
            return Err(Error::Invalid("a slice can have only one ...".into()));
        }
        Ok(Self { items, axes })
    }
}

const WHOLE: Item = Item::Slice([None; 3]);

impl Selection {
    /// An item for each axis.
    fn items(&self, axes: Axes<'_>) -> smln_stream::Result<Vec<Item>> {
        if !self.axes.is_empty() {
            let pairs: Vec<_> = self.axes.iter().cloned().zip(self.items.iter().copied()).collect();
            return Ok(axes.spread("the slice", &pairs)?.into_iter().map(|item| item.unwrap_or(WHOLE)).collect());
        }
        let mut items = self.items.clone();
        let gap = items.iter().position(|&item| item == Item::Ellipsis).unwrap_or(items.len());
        items.retain(|&item| item != Item::Ellipsis);
        let too_many =
            || invalid(format!("the slice has {} entries, but the tensor has {} axes", items.len(), axes.count));
        let whole = axes.count.checked_sub(items.len()).ok_or_else(too_many)?;
        items.splice(gap..gap, vec![WHOLE; whole]);
        Ok(items)
    }

    /// Whether it means the same for arrays with different axes.
    #[cfg(feature = "zarr")]
    pub(crate) fn is_by_name(&self) -> bool {
        self.axes.len() == self.items.len() && self.axes.iter().all(|axis| matches!(axis, Axis::Name(_)))
    }

    /// What it selects of the dimensions `all`, for an array that has the dimensions `own`.
    #[cfg(feature = "zarr")]
    pub(crate) fn on_dimensions(&self, all: &[String], own: &[String]) -> smln_stream::Result<Self> {
        let items = self.items(Axes { count: all.len(), names: all })?;
        let item = |name: &String| all.iter().position(|known| known == name).map_or(WHOLE, |axis| items[axis]);
        Ok(Self { items: own.iter().map(item).collect(), axes: Vec::new() })
    }

    /// `names` has a name for each axis, or none at all.
    pub(crate) fn picks(&self, shape: &[usize], names: &[String]) -> smln_stream::Result<Vec<Pick>> {
        let items = self.items(Axes { count: shape.len(), names })?;
        let pick = |(axis, (item, &len)): (usize, (Item, &usize))| {
            let from_start = |index: i64| i128::from(index) + if index < 0 { len as i128 } else { 0 };
            let [start, stop, step] = match item {
                Item::Index(index) if (0..len as i128).contains(&from_start(index)) => {
                    return Ok(Pick { first: from_start(index), step: 1, len: 1, kept: false });
                }
                Item::Index(index) => {
                    return Err(invalid(format!("index {index} is out of range on axis {axis}, of length {len}")));
                }
                Item::Slice(bounds) => bounds,
                Item::Ellipsis => [None; 3],
            };
            let step = i128::from(step.unwrap_or(1));
            let (low, high) = if step > 0 { (0, len as i128) } else { (-1, len as i128 - 1) };
            let (from, to) = if step > 0 { (low, high) } else { (high, low) };
            let [first, end] = [(start, from), (stop, to)]
                .map(|(bound, open)| bound.map_or(open, |bound| from_start(bound).clamp(low, high)));
            Ok(Pick {
                first,
                step,
                len: (((end - first) * step.signum()).max(0) as u128).div_ceil(step.unsigned_abs()) as usize,
                kept: true,
            })
        };
        items.into_iter().zip(shape).enumerate().map(pick).collect()
    }
}
