//! A call's options, which the package passes as JSON under the command's names.

use std::path::PathBuf;

use serde::Deserialize;
use smln_core::Layout;
use smln_io::ReadOptions;
use smln_stream::internal::{Choices, invalid};

use crate::errors::Fault;

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct Request {
    #[serde(flatten)]
    pub choices: Choices,
    /// Options that name axes, which count from the end if they are negative.
    skip_axes: Option<Vec<i64>>,
    order_axes: Option<Vec<i64>>,
    normalize_axis: Option<i64>,
    rank_by_axis: Option<Vec<(i64, usize)>>,
    fill_value: Option<f64>,
    pub threads: Option<usize>,
    pub checkpoint: Option<PathBuf>,
    var: Option<String>,
    join: bool,
    pub shape: Option<Vec<Option<usize>>>,
    dtype: Option<String>,
    layout: Option<String>,
    offset: u64,
    index_base: Option<usize>,
    unpack: bool,
    no_unpack: bool,
}

impl Request {
    pub fn parse(json: &str) -> Result<Self, Fault> {
        // By way of a value, so that a message names no place in a text that the user never saw.
        Ok(serde_json::from_value(serde_json::from_str(json)?)?)
    }

    /// The choices for an array with so many axes.
    pub fn choices_for(&self, axes: usize) -> Result<Choices, Fault> {
        let place = |what: &str, axis: i64| {
            let from_start = if axis < 0 { axis + axes as i64 } else { axis };
            let absent = || {
                invalid(format!("{what} names axis {axis}, but the array's axes are 0 to {}", axes.saturating_sub(1)))
            };
            usize::try_from(from_start).map_err(|_| absent())
        };
        let places = |what: &str, list: &Option<Vec<i64>>| {
            list.as_ref()
                .map(|list| list.iter().map(|&axis| place(what, axis)).collect::<Result<Vec<_>, _>>())
                .transpose()
        };
        let mut choices = self.choices.clone();
        (choices.skip, choices.order) = (places("skip", &self.skip_axes)?, places("order", &self.order_axes)?);
        choices.normalize = self.normalize_axis.map(|axis| place("normalize", axis)).transpose()?;
        if let Some(pairs) = &self.rank_by_axis {
            let mut ranks = vec![None; axes];
            for &(axis, rank) in pairs {
                let axis = place("rank", axis)?;
                let slot = ranks.get_mut(axis).ok_or(smln_core::Error::NoSuchAxis { what: "rank", axis, axes })?;
                if slot.replace(rank).is_some() {
                    return Err(invalid(format!("rank names axis {axis} twice")).into());
                }
            }
            // An axis with no rank is kept whole. With a tolerance, it has no limit.
            let skip = choices.skip.get_or_insert_default();
            let unnamed: Vec<usize> = (0..axes).filter(|axis| ranks[*axis].is_none() && !skip.contains(axis)).collect();
            skip.extend(unnamed.into_iter().filter(|_| self.choices.tol.is_none()));
            choices.rank = Some(ranks.into_iter().map(|rank| rank.unwrap_or(usize::MAX)).collect());
        }
        Ok(choices)
    }

    pub fn layout(&self) -> Result<Layout, Fault> {
        Ok(self.layout.as_deref().map(str::parse).transpose()?.unwrap_or_default())
    }

    pub fn read_options(&self) -> Result<ReadOptions, Fault> {
        let mut options = ReadOptions::default();
        (options.variable, options.join, options.shape) = (self.var.clone(), self.join, self.shape.clone());
        (options.offset, options.index_base, options.unpack) = (self.offset, self.index_base, self.unpack);
        options.encoding = self.dtype.as_deref().map(smln_io::internal::parse_encoding).transpose()?;
        (options.no_unpack, options.fill_value) = (self.no_unpack, self.fill_value);
        options.layout = self.layout()?;
        Ok(options)
    }
}
