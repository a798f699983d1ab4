//! An xarray data set, as `smln._from_xarray` describes it.

use std::collections::HashMap;

use pyo3::prelude::*;
use smln_io::internal::{DataSet, SetOutline, Variable};
use smln_stream::internal::invalid;
use smln_stream::{Input, Source};

use crate::runtime::Caller;
use crate::sources::{Data, Held};

#[derive(FromPyObject)]
pub struct SetData<'py> {
    /// In JSON.
    pub outline: String,
    /// By the names of variables.
    pub numbers: HashMap<String, Data<'py>>,
    pub strings: HashMap<String, Vec<Vec<u8>>>,
}

pub struct PythonSet<'a> {
    pub outline: SetOutline,
    pub numbers: &'a HashMap<&'a str, Held<'a>>,
    pub strings: &'a HashMap<String, Vec<Vec<u8>>>,
    pub caller: &'a Caller,
}

impl DataSet for PythonSet<'_> {
    fn outline(&self) -> &SetOutline {
        &self.outline
    }

    fn numbers(&self, variable: &Variable) -> smln_io::Result<Box<dyn Source + '_>> {
        let held = self.numbers.get(variable.name.as_str());
        match held.and_then(|held| held.open(&Default::default(), self.caller).ok()) {
            Some(Input::Dense(source)) => Ok(source),
            _ => Err(invalid("it is not a dense array").into()),
        }
    }

    fn strings(&self, variable: &Variable) -> smln_io::Result<Vec<Vec<u8>>> {
        Ok(self.strings.get(&variable.name).ok_or_else(|| invalid("it is not text"))?.clone())
    }
}
