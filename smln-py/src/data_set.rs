//! An xarray data set, as `smln._xarray` describes it.

use pyo3::prelude::*;
use smln_io::internal::{DataSet, Outline, Variable};
use smln_stream::internal::invalid;
use smln_stream::{Input, Source};

use crate::runtime::Caller;
use crate::sources::{Data, Held};

#[derive(FromPyObject)]
pub struct SetData<'py> {
    /// In JSON.
    pub outline: String,
    /// By the names of variables.
    pub numbers: Vec<(String, Data<'py>)>,
    pub strings: Vec<(String, Vec<Vec<u8>>)>,
}

pub struct PythonSet<'a> {
    pub outline: Outline,
    pub numbers: &'a [(&'a str, Held<'a>)],
    pub strings: &'a [(String, Vec<Vec<u8>>)],
    pub caller: &'a Caller,
}

impl DataSet for PythonSet<'_> {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn numbers(&self, variable: &Variable) -> smln_io::Result<Box<dyn Source + '_>> {
        let held = self.numbers.iter().find(|pair| pair.0 == variable.name);
        match held.and_then(|(_, held)| held.open(&Default::default(), self.caller).ok()) {
            Some(Input::Dense(source)) => Ok(source),
            _ => Err(invalid("it is not a dense array").into()),
        }
    }

    fn strings(&self, variable: &Variable) -> smln_io::Result<Vec<Vec<u8>>> {
        let found = self.strings.iter().find(|pair| pair.0 == variable.name);
        Ok(found.ok_or_else(|| invalid("it is not text"))?.1.clone())
    }
}
