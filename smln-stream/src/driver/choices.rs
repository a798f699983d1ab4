//! From a user's options to [`Settings`], for the command and the Python package alike.

use std::str::FromStr;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use smln_core::{Maps, Method, Options};

use super::settings::{Missing, Settings};
use crate::error::{invalid, parse_bytes};
use crate::input::axes::{Axes, Axis};
use crate::input::precision::Precision;

/// How much wider than the ranks to sketch.
#[derive(Debug, Clone, Deserialize)]
#[serde(untagged)]
pub enum Oversample {
    /// ℓ itself.
    ByAxis(Vec<usize>),
    /// A multiple of each rank.
    Multiple(f64),
}

/// The options of a compression, under the command's names. What is `None` takes the default.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
#[allow(missing_docs, reason = "each is the builder's method of that name")]
pub struct Choices {
    /// The ranks, or with a tolerance their limits.
    pub rank: Option<Vec<usize>>,
    pub tol: Option<f64>,
    pub passes: Option<usize>,
    pub seed: u64,
    pub oversample: Option<Oversample>,
    pub skip: Option<Vec<usize>>,
    pub order: Option<Vec<usize>>,
    #[serde(deserialize_with = "by_name")]
    pub maps: Option<Maps>,
    #[serde(deserialize_with = "by_name")]
    pub method: Option<Method>,
    pub paper: bool,
    #[serde(deserialize_with = "by_name")]
    pub precision: Option<Precision>,
    #[serde(deserialize_with = "as_size")]
    pub memory: Option<u64>,
    pub normalize: Option<usize>,
    #[serde(deserialize_with = "by_name")]
    pub missing: Option<Missing>,
}

/// Reads a name as the command does, so that an unknown one gets the same message.
fn by_name<'de, D: Deserializer<'de>, V: FromStr<Err = smln_core::Error>>(from: D) -> Result<Option<V>, D::Error> {
    String::deserialize(from)?.parse().map(Some).map_err(D::Error::custom)
}

fn as_size<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u64>, D::Error> {
    parse_bytes(&String::deserialize(from)?).map(Some).map_err(D::Error::custom)
}

impl Choices {
    /// Those that decide a sketch's contents.
    pub fn options(&self) -> Options {
        let mut options = self.rank.as_ref().map_or_else(Options::default, Options::new).seed(self.seed);
        match &self.oversample {
            Some(Oversample::ByAxis(extra)) => options = options.oversample(extra),
            Some(Oversample::Multiple(multiple)) => options = options.oversample_multiple(*multiple),
            None => {}
        }
        if let Some(axes) = &self.skip {
            options = options.skip(axes);
        }
        if let Some(axes) = &self.order {
            options = options.order(axes);
        }
        if let Some(maps) = self.maps {
            options = options.maps(maps);
        }
        if let Some(method) = self.method {
            options = options.method(method);
        }
        if self.paper { options.paper() } else { options }
    }

    /// All of them.
    pub fn settings(&self) -> Settings {
        Settings {
            tolerance: self.tol,
            passes: self.passes,
            precision: self.precision,
            memory: self.memory,
            normalize: self.normalize,
            missing: self.missing.unwrap_or_default(),
            ..Settings::new(self.options())
        }
    }
}

/// The options that name axes. They become [`Choices`] once the array is known.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
#[allow(missing_docs, reason = "each is the choice of that name")]
pub struct AxisChoices {
    pub rank: Option<Vec<(Axis, usize)>>,
    pub oversample: Option<Vec<(Axis, usize)>>,
    pub skip: Option<Vec<Axis>>,
    pub order: Option<Vec<Axis>>,
    pub normalize: Option<Axis>,
}

impl AxisChoices {
    /// Adds these to the other choices.
    pub fn added_to(&self, mut choices: Choices, axes: Axes<'_>) -> crate::error::Result<Choices> {
        let all = |what: &str, list: &Option<Vec<Axis>>| {
            list.as_ref().map(|list| list.iter().map(|axis| axes.find(what, axis)).collect()).transpose()
        };
        choices.skip = all("skip", &self.skip)?;
        choices.order = all("order", &self.order)?;
        choices.normalize = self.normalize.as_ref().map(|axis| axes.find("normalize", axis)).transpose()?;
        if let Some(pairs) = &self.rank {
            let ranks = axes.spread("rank", pairs)?;
            // An axis with no rank is kept whole. With a tolerance, it has no limit.
            let skip = choices.skip.get_or_insert_default();
            if choices.tol.is_none() {
                let unnamed: Vec<usize> =
                    (0..axes.count).filter(|axis| ranks[*axis].is_none() && !skip.contains(axis)).collect();
                skip.extend(unnamed);
            }
            choices.rank = Some(ranks.into_iter().map(|rank| rank.unwrap_or(usize::MAX)).collect());
        }
        if let Some(pairs) = &self.oversample {
            let extras = axes.spread("oversample", pairs)?;
            let is_whole = |axis: &usize| choices.skip.as_ref().is_some_and(|skip| skip.contains(axis));
            if let Some(axis) = (0..axes.count).find(|axis| extras[*axis].is_none() && !is_whole(axis)) {
                return Err(invalid(format!(
                    "oversample lacks axis {axis}; give it for every axis that is not kept whole"
                )));
            }
            choices.oversample = Some(Oversample::ByAxis(extras.into_iter().map(|extra| extra.unwrap_or(0)).collect()));
        }
        Ok(choices)
    }
}
