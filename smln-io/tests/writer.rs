//! `StoreWriter`.

use std::path::Path;
use std::sync::mpsc::channel;
use std::time::Duration;

use smln_core::Tensor;
use smln_faer::Faer;
use smln_io::internal::describe;
use smln_io::{DataSetOptions, PackOptions, Packed, Result, StoreWriter, Target, pack};
use smln_stream::{Dtype, Filled, Info, Input, Region, Source};

fn exactly() -> PackOptions {
    let mut options = PackOptions::new(Target::MaxError(0.0));
    options.chunks = vec![2];
    options
}

fn append(writer: &mut StoreWriter, shape: &[usize]) -> Result<Packed> {
    let tensor = Tensor::from_fn(shape, |i| (i[0] + 2 * i[1]) as f64);
    writer.append(&mut tensor.view().into(), &Faer, &exactly(), &())
}

/// The store's length, and whether it is whole.
fn state(path: &Path) -> (usize, bool) {
    let store = describe(path).unwrap();
    (store.shape[0], store.incomplete.is_none())
}

#[test]
fn a_store_is_locked_and_incomplete_until_it_is_closed() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["s.zarr", "s.zip"] {
        let path = folder.path().join(name);
        let mut writer = StoreWriter::open(&path).unwrap();
        assert!(StoreWriter::replace(&path).is_err());
        append(&mut writer, &[3, 5]).unwrap();
        assert!(append(&mut writer, &[3, 7]).is_err());
        assert!(append(&mut writer, &[4, 5]).unwrap().notes.is_empty());
        assert_eq!(state(&path), (7, false));
        writer.close().unwrap();
        assert_eq!(state(&path), (7, true));

        append(&mut StoreWriter::open(&path).unwrap(), &[1, 5]).unwrap();
        StoreWriter::open(&path).unwrap().close().unwrap();
        assert_eq!(state(&path), (8, false));
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}

#[test]
fn a_store_is_replaced_only_when_the_new_one_is_closed() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["s.zarr", "s.zip"] {
        let path = folder.path().join(name);
        let mut writer = StoreWriter::replace(&path).unwrap();
        append(&mut writer, &[3, 5]).unwrap();
        writer.close().unwrap();

        let mut writer = StoreWriter::replace(&path).unwrap();
        assert!(append(&mut writer, &[0, 7]).is_err());
        writer.close().unwrap();

        let mut writer = StoreWriter::replace(&path).unwrap();
        append(&mut writer, &[1, 7]).unwrap();
        append(&mut writer, &[4, 7]).unwrap();
        assert_eq!(state(&path), (3, true));
        writer.close().unwrap();
        assert_eq!(state(&path), (5, true));
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}

/// A source whose values another job of the pool makes.
struct MadeInThePool(Info);

impl Source for MadeInThePool {
    fn info(&self) -> &Info {
        &self.0
    }

    fn read(&mut self, _: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        // By then the other workers wait for their turn.
        std::thread::sleep(Duration::from_millis(20));
        let (sender, receiver) = channel();
        rayon::spawn(move || sender.send(7).unwrap());
        bytes.fill(receiver.recv_timeout(Duration::from_secs(60)).expect("a thread of the pool is free"));
        Ok(Filled::All)
    }
}

#[test]
fn reading_leaves_the_other_threads_to_the_pool() {
    let folder = tempfile::tempdir().unwrap();
    for threads in [2, 5] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let mut input = Input::dense(MadeInThePool(Info::new([9, 5], Dtype::Uint8)));
        let packed = pool.install(|| pack(folder.path().join("s.zarr"), &mut input, &Faer, &exactly(), &()));
        assert!((packed.unwrap().accuracy.rms - 7.0).abs() < 1e-12);
    }
}

#[test]
fn a_data_set_is_added_whole_or_not_at_all() {
    let input = [concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/version-2/data-set.zarr.zip")];
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("s.zarr");
    let mut options = DataSetOptions::default();
    options.targets.push(("tas".into(), Target::MaxError(0.5)));
    let mut writer = StoreWriter::open(&path).unwrap();
    let packed = writer.append_data_sets(&input, &Faer, &options, &()).unwrap();
    let lossy: Vec<_> = packed.variables.iter().filter_map(|own| Some((&own.name[..], own.accuracy?))).collect();
    assert!(matches!(lossy[..], [("tas", accuracy)] if accuracy.max_error <= 0.5));

    let before = std::fs::read(path.join("zarr.json")).unwrap();
    let again = writer.append_data_sets(&input, &Faer, &options, &()).unwrap_err();
    assert!(again.to_string().contains("does not follow on"), "{again}");
    assert!(append(&mut writer, &[3, 5]).is_err());
    writer.close().unwrap();
    assert_eq!(std::fs::read(path.join("zarr.json")).unwrap(), before);
}
