//! A call's options, which the package passes as JSON under the command's names.

use std::path::PathBuf;

use serde::Deserialize;
use smln_core::Options;
use smln_io::ReadOptions;
use smln_stream::Settings;
use smln_stream::internal::parse_bytes;

use crate::errors::Fault;

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct Request {
    rank: Option<Vec<usize>>,
    tol: Option<f64>,
    seed: u64,
    passes: Option<usize>,
    oversample: Option<Vec<usize>>,
    skip: Option<Vec<usize>>,
    order: Option<Vec<usize>>,
    maps: Option<String>,
    method: Option<String>,
    paper: bool,
    pub precision: Option<String>,
    pub threads: Option<usize>,
    memory: Option<String>,
    normalize: Option<usize>,
    missing: Option<String>,
    pub checkpoint: Option<PathBuf>,
    var: Option<String>,
    join: bool,
    pub shape: Option<Vec<Option<usize>>>,
    dtype: Option<String>,
    pub layout: Option<String>,
    offset: u64,
    index_base: Option<usize>,
    unpack: bool,
}

/// A name as the setting that it stands for.
pub fn named<V: std::str::FromStr<Err = smln_core::Error>>(name: &Option<String>) -> Result<Option<V>, Fault> {
    Ok(name.as_deref().map(str::parse).transpose()?)
}

impl Request {
    pub fn parse(json: &str) -> Result<Self, Fault> {
        Ok(serde_json::from_str(json)?)
    }

    pub fn memory(&self) -> Result<Option<u64>, Fault> {
        Ok(self.memory.as_deref().map(parse_bytes).transpose()?)
    }

    pub fn options(&self) -> Result<Options, Fault> {
        let mut options = self.rank.as_ref().map_or_else(Options::default, Options::new).seed(self.seed);
        options = self.oversample.iter().fold(options, Options::oversample);
        options = self.skip.iter().fold(options, Options::skip);
        options = self.order.iter().fold(options, Options::order);
        options = named(&self.maps)?.into_iter().fold(options, Options::maps);
        options = named(&self.method)?.into_iter().fold(options, Options::method);
        Ok(if self.paper { options.paper() } else { options })
    }

    pub fn settings(&self) -> Result<Settings, Fault> {
        let mut settings = self.tol.into_iter().fold(Settings::new(self.options()?), Settings::tolerance);
        settings = self.passes.into_iter().fold(settings, Settings::passes);
        settings = self.normalize.into_iter().fold(settings, Settings::normalize);
        settings = self.memory()?.into_iter().fold(settings, Settings::memory);
        settings = named(&self.precision)?.into_iter().fold(settings, Settings::precision);
        Ok(named(&self.missing)?.into_iter().fold(settings, Settings::missing))
    }

    pub fn read_options(&self) -> Result<ReadOptions, Fault> {
        let mut options = ReadOptions::default();
        (options.variable, options.join, options.shape) = (self.var.clone(), self.join, self.shape.clone());
        (options.offset, options.index_base, options.unpack) = (self.offset, self.index_base, self.unpack);
        options.encoding = self.dtype.as_deref().map(smln_io::internal::parse_encoding).transpose()?;
        options.layout = named(&self.layout)?.unwrap_or_default();
        Ok(options)
    }
}
