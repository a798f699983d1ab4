//! The values that options take.

use std::fmt::Display;
use std::str::FromStr;

use smln_stream::internal::{Axes, Axis, Oversample};

/// Items with commas between them.
#[derive(Clone)]
pub struct List<V>(pub Vec<V>);

impl<V: FromStr<Err: Display>> FromStr for List<V> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let items = text.trim().trim_matches(['(', ')', '[', ']']).trim_end_matches(',').split(',');
        items
            .map(|item| item.trim().parse().map_err(|error| format!("{item:?}: {error}")))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

/// Values for axes: in order, or as in `time=20,lat=40`.
#[derive(Clone)]
pub enum ByAxis<V> {
    InOrder(Vec<V>),
    Named(Vec<(Axis, V)>),
}

impl<V: FromStr<Err: Display>> FromStr for ByAxis<V> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if !text.contains('=') {
            return text.parse().map(|List(values)| Self::InOrder(values));
        }
        let pair = |item: &String| {
            let (axis, value) = item.rsplit_once('=').ok_or("name every axis or none, as in time=20,lat=40")?;
            let value = value.trim().parse().map_err(|error| format!("{item:?}: {error}"))?;
            Ok((axis.parse().map_err(|error| format!("{item:?}: {error}"))?, value))
        };
        text.parse::<List<String>>()?.0.iter().map(pair).collect::<Result<_, String>>().map(Self::Named)
    }
}

impl<V: Clone> ByAxis<V> {
    pub fn in_order(&self) -> Option<Vec<V>> {
        if let Self::InOrder(values) = self { Some(values.clone()) } else { None }
    }

    pub fn named(&self) -> Option<Vec<(Axis, V)>> {
        if let Self::Named(pairs) = self { Some(pairs.clone()) } else { None }
    }

    /// In order, with the `default` for each axis that is not named.
    pub fn or(&self, what: &str, axes: Axes<'_>, default: impl Fn(usize) -> V) -> smln_stream::Result<Vec<V>> {
        let Self::Named(pairs) = self else { return Ok(self.in_order().unwrap_or_default()) };
        Ok(axes
            .spread(what, pairs)?
            .into_iter()
            .enumerate()
            .map(|(axis, value)| value.unwrap_or_else(|| default(axis)))
            .collect())
    }
}

#[derive(Clone)]
pub enum Oversampling {
    Multiple(f64),
    Extra(ByAxis<usize>),
}

impl Oversampling {
    /// Unless it names axes.
    pub fn in_order(&self) -> Option<Oversample> {
        match self {
            Self::Multiple(multiple) => Some(Oversample::Multiple(*multiple)),
            Self::Extra(extra) => extra.in_order().map(Oversample::ByAxis),
        }
    }

    pub fn named(&self) -> Option<Vec<(Axis, usize)>> {
        if let Self::Extra(extra) = self { extra.named() } else { None }
    }
}

pub fn oversample(text: &str) -> Result<Oversampling, String> {
    let parsed = match text.trim().strip_suffix(['x', 'X', '×']) {
        Some(multiple) => multiple.trim().parse().ok().map(Oversampling::Multiple),
        None => text.parse().ok().map(Oversampling::Extra),
    };
    parsed.ok_or_else(|| "give whole numbers, as in 20 or 20,6,40, or one multiple of the ranks, as in 2x".into())
}

/// An axis's length, or -1 for as long as the data.
#[derive(Clone, Copy)]
pub struct Length(pub Option<usize>);

impl FromStr for Length {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        (text != "-1").then(|| text.parse()).transpose().map(Self)
    }
}

impl List<Length> {
    pub fn lens(&self) -> Vec<Option<usize>> {
        self.0.iter().map(|len| len.0).collect()
    }
}

pub fn ranks(text: &str) -> Result<ByAxis<usize>, String> {
    let ranks: ByAxis<usize> = text.parse()?;
    if let Some(axis) = ranks.in_order().and_then(|ranks| ranks.iter().position(|&rank| rank == 0)) {
        return Err(smln_core::Error::ZeroRank { axis }.to_string());
    }
    if ranks.named().is_some_and(|pairs| pairs.iter().any(|pair| pair.1 == 0)) {
        Err("a rank is at least 1".into())
    } else {
        Ok(ranks)
    }
}

pub fn tolerance(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|&value| value > 0.0 && value < 1.0)
        .ok_or("a tolerance is a relative error, above 0 and below 1".into())
}

pub fn seconds(text: &str) -> Result<std::time::Duration, String> {
    text.parse()
        .ok()
        .filter(|&value| value < 1e9)
        .and_then(|value| std::time::Duration::try_from_secs_f64(value).ok())
        .ok_or("it is not a number of seconds".into())
}

#[cfg(feature = "zarr")]
pub fn chunk_lengths(text: &str) -> Result<ByAxis<usize>, String> {
    let has_zero = text.parse::<ByAxis<std::num::NonZeroUsize>>().is_err();
    let lens = text.parse()?;
    if has_zero { Err("a chunk's length is at least 1".into()) } else { Ok(lens) }
}

/// Errors to stay within: one for all variables, or each with the name of one, as in `tas=0.05,pr=1e-7`.
#[cfg(feature = "zarr")]
#[derive(Clone)]
pub struct Targets(pub Vec<(Option<String>, f64)>);

#[cfg(feature = "zarr")]
fn targets(text: &str, number: fn(&str) -> Result<f64, String>) -> Result<Targets, String> {
    let target = |item: &str| match item.rsplit_once('=') {
        Some((name, error)) => Ok((Some(name.trim().into()), number(error.trim())?)),
        None => Ok((None, number(item.trim())?)),
    };
    text.split(',').map(target).collect::<Result<_, String>>().map(Targets)
}

#[cfg(feature = "zarr")]
pub fn relative_targets(text: &str) -> Result<Targets, String> {
    targets(text, tolerance)
}

#[cfg(feature = "zarr")]
pub fn entrywise_targets(text: &str) -> Result<Targets, String> {
    targets(text, |text| {
        let share = text.parse().ok().filter(|share| (0.0..1.0).contains(share));
        share.ok_or("an error relative to each entry is at least 0 and below 1".into())
    })
}

#[cfg(feature = "zarr")]
pub fn absolute_targets(text: &str) -> Result<Targets, String> {
    targets(text, |text| {
        let error = text.parse().ok().filter(|error| (0.0..f64::INFINITY).contains(error));
        error.ok_or("an error in the data's units is a finite number, at least 0".into())
    })
}
