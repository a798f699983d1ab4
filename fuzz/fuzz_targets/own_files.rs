//! The result and sketch files. Whatever opens must also be usable.

#![no_main]

use std::borrow::Cow;
use std::io::Cursor;
use std::path::Path;
use std::sync::Arc;

use smln_core::Reference;
use smln_io::internal::{read_result, read_sketch};
use smln_stream::internal::recover_any;
use smln_stream::{Backend, in_precision};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let backend: Arc<dyn Backend> = Arc::new(Reference);
    let sketch = read_sketch(Path::new("fuzz"), &mut Cursor::new(bytes), &backend, Some(1 << 28));
    let recovered = sketch.ok().and_then(|(sketch, _)| recover_any(Cow::Owned(sketch), None, None).ok());
    if let Some(result) = recovered.or_else(|| read_result(&mut Cursor::new(bytes)).ok()) {
        in_precision!(result, |result| {
            let corners: Vec<_> = result.tucker().shape().iter().map(|len| vec![len - 1]).collect();
            result.reconstruct_at(&Reference, &corners).unwrap();
        });
    }
});
