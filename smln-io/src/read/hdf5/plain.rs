//! An HDF5 file's own data sets, unless it turns out to be NetCDF-4.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::Dataset;
use hdf5_reader::messages::link::LinkTarget;
use smln_core::Layout;
use smln_stream::Input;

use super::dataset::DatasetSource;
use super::file::{DEEPEST, MOST_OBJECTS, OpenFile, broken};
use super::links::{Followed, Follower, Object, ObjectContents};
use super::netcdf::NetCdf;
use super::types::{StoredType, attributes, lens};
use crate::error::bad;
use crate::read::common::catalog::{Entry, choose};
use crate::read::meaning::cf;
use crate::read::options::ReadOptions;

type Located = (Arc<OpenFile>, Box<Dataset>);

fn entry(name: &str, object: &Object, dataset: Box<Dataset>) -> Entry<Located> {
    let shape = lens(&dataset);
    Entry::new(name, shape, StoredType::of(&dataset).map(|_| (object.file.clone(), dataset)))
}

#[derive(Default)]
pub struct Listing {
    pub entries: Vec<Entry<Located>>,
    /// Every data set, whatever its type, and every group.
    pub datasets: Vec<(String, Object)>,
    pub groups: Vec<(String, Object)>,
    /// The names of what could not be looked into, and why.
    pub unreadable: Vec<(String, String)>,
    /// Further names of data sets and groups, each with the name that is listed.
    pub links: Vec<(String, String)>,
    pub is_netcdf: bool,
}

/// Whether it is how NetCDF-4 stores a dimension that has no coordinate.
pub fn is_only_a_dimension(dataset: &Dataset) -> bool {
    let name = dataset.attribute("NAME").and_then(|name| name.read_string());
    name.is_ok_and(|name| name.starts_with("This is a netCDF dimension but not"))
}

/// Every data set once, under a name made of hard links if it has one.
pub fn list(root: Object, follower: &mut Follower) -> io::Result<Listing> {
    let own = root.file.clone();
    let mut listing = Listing::default();
    let mut seen = HashMap::<_, String>::new();
    let mut pending: VecDeque<(String, Followed)> = [(String::new(), Ok(root))].into();
    while let Some((name, object)) = pending.pop_front() {
        if let Ok(object) = &object {
            let own = name.trim_start_matches('/');
            if let Some(listed) = seen.get(&object.identity()) {
                listing.links.push((own.into(), listed.clone()));
                continue;
            }
            seen.insert(object.identity(), own.into());
        }
        if seen.len() + listing.unreadable.len() > MOST_OBJECTS {
            return Err(bad(format!("it has more than {MOST_OBJECTS} groups and data sets")));
        }
        match object.and_then(|object| Ok((object.contents()?, object))) {
            Ok((ObjectContents::Group(mut links), group)) if name.matches('/').count() < DEEPEST => {
                listing.groups.push((name.trim_start_matches('/').into(), group.clone()));
                links.sort_unstable_by(|a, b| b.0.cmp(&a.0));
                for link in links {
                    let member = (format!("{name}/{}", link.0), follower.follow(&group, &link, &mut 0));
                    match link.1 {
                        LinkTarget::Hard { .. } => pending.push_front(member),
                        _ => pending.push_back(member),
                    }
                }
            }
            Ok((ObjectContents::Dataset(dataset), object)) if !name.is_empty() => {
                let is_external = !Arc::ptr_eq(&object.file, &own);
                let is_of_netcdf = dataset.attribute("_Netcdf4Dimid").is_ok() || is_only_a_dimension(&dataset);
                listing.is_netcdf |= is_of_netcdf && !is_external;
                let remark = is_external.then(|| format!("by an external link to {}", object.file.path.display()));
                listing.entries.push(Entry { remark, ..entry(&name[1..], &object, dataset) });
                listing.datasets.push((name[1..].into(), object));
            }
            Ok(_) => {}
            Err(kind) if name.is_empty() => return Err(bad(format!("its root group is {kind}"))),
            Err(kind) => listing.unreadable.push((name[1..].into(), kind)),
        }
    }
    Ok(listing)
}

fn open_dataset(name: String, (file, dataset): Located, options: &ReadOptions) -> io::Result<DatasetSource> {
    let mut source = DatasetSource::new(&file, name, &dataset, Layout::C)?;
    let attributes = attributes(&dataset.attributes(), &|text| dataset.resolve_vlen_reference_bytes(text, 1).ok());
    let names = dataset.attribute("DIMENSION_LABELS").and_then(|names| names.read_strings()).ok();
    source.info.labels.axis_names = names.filter(|names| names.len() == dataset.ndim()).unwrap_or_default();
    cf::add_units(&mut source.info.labels, &attributes);
    if options.unpack && !options.no_unpack {
        source.notes = cf::apply(&mut source.info.encoding, &attributes, None);
    } else if !options.no_unpack {
        source.notes.extend(cf::unapplied_note(&attributes));
    }
    Ok(source)
}

pub fn is_marked_as_netcdf(file: &OpenFile) -> io::Result<bool> {
    let root = file.contents.root_group().map_err(broken)?;
    Ok(["_NCProperties", "_nc3_strict"].iter().any(|name| root.attribute(name).is_ok()))
}

pub fn open(path: &Path, options: &ReadOptions) -> io::Result<Input<'static>> {
    let file = OpenFile::new(path)?;
    if is_marked_as_netcdf(&file)? {
        return NetCdf::new(path, Some(file))?.open(options);
    }
    let root = Object::root(&file)?;
    let mut follower = Follower::new(&file);
    let Listing { mut entries, unreadable, is_netcdf, .. } = list(root.clone(), &mut follower)?;
    if is_netcdf {
        return NetCdf::new(path, Some(file))?.open(options);
    }
    // The listing has one name for each data set, and the user may know another.
    let wanted = options.variable.as_deref();
    if let Some(name) = wanted.map(|name| name.trim_start_matches('/'))
        && let Ok(object) = follower.find(&root, name, &mut 0)
        && let Ok(ObjectContents::Dataset(dataset)) = object.contents()
    {
        entries = vec![entry(name, &object, dataset)];
    }
    entries.extend(unreadable.iter().map(|(name, kind)| Entry::new(name, Vec::new(), Err(kind.clone()))));
    let (name, _, located) = choose(entries, wanted)?;
    let mut source = open_dataset(name.clone(), located, options)?;
    if let Some((other, kind)) = unreadable.first().filter(|_| wanted.is_none()) {
        source.notes.push(format!("{name} was read, and {other} was passed over because it is {kind}"));
    }
    Ok(Input::dense(source))
}
