//! A call's options, which the package passes as JSON under the command's names.

use std::path::PathBuf;

use serde::Deserialize;
use smln_core::Layout;
use smln_io::{DataSetOptions, ReadOptions};
use smln_stream::internal::{Axes, AxisChoices, Choices};

use crate::errors::Fault;

/// The options that only `smln.pack` has.
#[derive(Deserialize, Default, Clone)]
pub struct Packing {
    pub append: bool,
    #[serde(flatten)]
    pub options: DataSetOptions,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct Request {
    #[serde(flatten)]
    pub choices: Choices,
    by_axis: AxisChoices,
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
    packing: Packing,
}

impl Request {
    pub fn parse(json: &str) -> Result<Self, Fault> {
        // By way of a value, so that a message names no place in a text that the user never saw.
        Ok(serde_json::from_value(serde_json::from_str(json)?)?)
    }

    /// The choices for an array with these axes.
    pub fn choices_for(&self, axes: Axes<'_>) -> Result<Choices, Fault> {
        Ok(self.by_axis.added_to(self.choices.clone(), axes)?)
    }

    /// The options of packing, with those that it shares with other calls.
    pub fn packing(&self) -> Packing {
        let mut packing = self.packing.clone();
        packing.options.memory = self.choices.memory;
        packing.options.fill_value = self.fill_value;
        packing.options.unpack = self.unpack;
        packing
    }

    pub fn layout(&self) -> Result<Layout, Fault> {
        Ok(self.layout.as_deref().map(str::parse).transpose()?.unwrap_or_default())
    }

    pub fn read_options(&self) -> Result<ReadOptions, Fault> {
        let mut options = ReadOptions::default();
        let listed = &self.packing.options.variables;
        options.variable = if listed.is_empty() { self.var.clone() } else { Some(listed.join(",")) };
        options.join = self.join;
        options.shape = self.shape.clone();
        options.offset = self.offset;
        options.index_base = self.index_base;
        options.unpack = self.unpack;
        options.encoding = self.dtype.as_deref().map(smln_io::internal::parse_encoding).transpose()?;
        options.no_unpack = self.no_unpack;
        options.fill_value = self.fill_value;
        options.layout = self.layout()?;
        Ok(options)
    }
}
