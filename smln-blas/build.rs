//! Links the system's OpenBLAS, and LAPACKE where OpenBLAS lacks it.

use std::path::Path;

/// Where Homebrew keeps OpenBLAS, out of the sight of pkg-config and of the linker.
const HOMEBREW: [&str; 2] = ["/opt/homebrew/opt/openblas/lib", "/usr/local/opt/openblas/lib"];

fn main() {
    if pkg_config::probe_library("openblas").is_err() {
        for folder in HOMEBREW.into_iter().filter(|folder| Path::new(folder).is_dir()) {
            println!("cargo::rustc-link-search={folder}");
        }
        println!("cargo::rustc-link-lib=openblas");
    }
    // Linux distributions build OpenBLAS without LAPACKE's symbols and ship them as a library apart.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-lib=lapacke");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
