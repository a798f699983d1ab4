//! A pipe's contents in a temporary file, for formats that cannot be read in order.

use smln_stream::{Filled, Info, Input, Region, Source, SparseSource, VisitEntries};
use tempfile::TempPath;

/// The input, which deletes the file when it is dropped.
pub fn owning(input: Input<'static>, _file: TempPath) -> Input<'static> {
    match input {
        Input::Dense(source) => Input::Dense(Box::new(Spooled { source, _file })),
        Input::Sparse(source) => Input::Sparse(Box::new(Spooled { source, _file })),
        other => other,
    }
}

struct Spooled<S> {
    source: S,
    _file: TempPath,
}

impl Source for Spooled<Box<dyn Source>> {
    fn info(&self) -> &Info {
        self.source.info()
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        self.source.read(region, bytes)
    }

    fn is_in_memory(&self) -> bool {
        self.source.is_in_memory()
    }

    fn take_notes(&mut self) -> Vec<String> {
        self.source.take_notes()
    }
}

impl SparseSource for Spooled<Box<dyn SparseSource>> {
    fn info(&self) -> &Info {
        self.source.info()
    }

    fn entries(&self) -> usize {
        self.source.entries()
    }

    fn read(&mut self, visit: &mut VisitEntries<'_>) -> smln_stream::Result<()> {
        self.source.read(visit)
    }

    fn take_notes(&mut self) -> Vec<String> {
        self.source.take_notes()
    }
}
