//! An input with something added that its own reader does not know of.

use smln_stream::{Filled, Info, Input, Region, Source, SparseSource, VisitEntries};
use tempfile::TempPath;

#[derive(Default)]
pub struct Amended<S = ()> {
    source: S,
    /// In place of the source's own.
    info: Option<Info>,
    notes: Vec<String>,
    _file: Option<TempPath>,
}

impl Amended {
    /// The input, which deletes a temporary file when it is dropped.
    pub fn owning(input: Input<'static>, file: TempPath) -> Input<'static> {
        Self { _file: Some(file), ..Self::default() }.around(input)
    }

    pub fn noting(input: Input<'static>, notes: Vec<String>) -> Input<'static> {
        Self { notes, ..Self::default() }.around(input)
    }

    /// The input, with another meaning for the same bytes.
    pub fn described(input: Input<'static>, info: Info) -> Input<'static> {
        Self { info: Some(info), ..Self::default() }.around(input)
    }

    fn around(self, input: Input<'static>) -> Input<'static> {
        let Self { info, notes, _file, .. } = self;
        match input {
            Input::Dense(source) => Input::Dense(Box::new(Amended { source, info, notes, _file })),
            Input::Sparse(source) => Input::Sparse(Box::new(Amended { source, info, notes, _file })),
            other => other,
        }
    }
}

impl Source for Amended<Box<dyn Source>> {
    fn info(&self) -> &Info {
        self.info.as_ref().unwrap_or_else(|| self.source.info())
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        self.source.read(region, bytes)
    }

    fn block_from(&self, slice: usize, planned: &[usize]) -> Vec<usize> {
        self.source.block_from(slice, planned)
    }

    fn is_in_memory(&self) -> bool {
        self.source.is_in_memory()
    }

    fn take_notes(&mut self) -> Vec<String> {
        self.notes.drain(..).chain(self.source.take_notes()).collect()
    }
}

impl SparseSource for Amended<Box<dyn SparseSource>> {
    fn info(&self) -> &Info {
        self.info.as_ref().unwrap_or_else(|| self.source.info())
    }

    fn entries(&self) -> usize {
        self.source.entries()
    }

    fn is_distinct(&self) -> bool {
        self.source.is_distinct()
    }

    fn read(&mut self, visit: &mut VisitEntries<'_>) -> smln_stream::Result<()> {
        self.source.read(visit)
    }

    fn take_notes(&mut self) -> Vec<String> {
        self.notes.drain(..).chain(self.source.take_notes()).collect()
    }
}
