//! Gives the shared library its SONAME.

use std::path::Path;

/// A later release keeps every function and its ABI, so the number stays.
const SONAME: &str = "libsmln.so.0";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux" || system.ends_with("bsd")) {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,{SONAME}");
        link_in_target_folder();
    }
}

/// A program that is linked against cargo's own `libsmln.so` looks for the SONAME beside it when it starts.
fn link_in_target_folder() {
    let out = std::env::var_os("OUT_DIR").unwrap_or_default();
    let build = Path::new(&out).ancestors().find(|folder| folder.ends_with("build"));
    // The link may be there already, and an installed library has one of its own.
    #[cfg(unix)]
    let _ = build.map(|build| std::os::unix::fs::symlink("libsmln.so", build.with_file_name(SONAME)));
}
