//! How much memory a process may use.

use std::sync::LazyLock;

use crate::error::{Error, Result};

/// The share of the free address space that a plan may take. The rest is for stacks, the allocator's
/// reserves, and buffers that are allocated but never filled.
const ADDRESS_SPACE_SHARE: f64 = 0.7;

/// The limit that was asked for, as far as `ulimit` allows it, or else the default.
pub fn memory_limit(asked: Option<u64>) -> u64 {
    let usable = free_address_space().map_or(u64::MAX, |free| (free as f64 * ADDRESS_SPACE_SHARE) as u64);
    asked.unwrap_or_else(default_memory).min(usable)
}

/// Refuses work that takes more than the machine or `ulimit` allows. A failed allocation would end the caller's program.
pub fn check_free_memory(needed: u64) -> Result<()> {
    let limit = memory_limit(Some(2 * default_memory()));
    if needed <= limit { Ok(()) } else { Err(Error::Memory { needed, limit }) }
}

/// Half of the memory that the machine, or this process's control group, allows.
fn default_memory() -> u64 {
    static LIMIT: LazyLock<u64> = LazyLock::new(|| allowed_memory().unwrap_or(8 << 30) / 2);
    *LIMIT
}

fn allowed_memory() -> Option<u64> {
    let mut system = sysinfo::System::new().ok()?;
    system.refresh_memory();
    let own = sysinfo::get_current_pid().ok().and_then(|pid| {
        let kind = sysinfo::ProcessRefreshKind::nothing();
        system.refresh_processes_specifics(sysinfo::ProcessesToUpdate::Some(&[pid]), false, kind);
        system.process(pid)?.cgroup_limits()
    });
    let groups = own.into_iter().chain(system.cgroup_limits()).map(|limits| limits.total_memory);
    groups.chain([system.total_memory()]).filter(|&bytes| bytes > 0).min()
}

/// What `ulimit -v` and `ulimit -d` leave, if either is set.
#[cfg(target_os = "linux")]
fn free_address_space() -> Option<u64> {
    use rustix::process::{Resource, getrlimit};
    let left = |resource: Resource, field: &str| {
        let limit = getrlimit(resource).current?;
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let kib = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse().ok());
        Some(limit.saturating_sub(1024 * kib.unwrap_or(0_u64)))
    };
    left(Resource::As, "VmSize:").into_iter().chain(left(Resource::Data, "VmData:")).min()
}

#[cfg(not(target_os = "linux"))]
fn free_address_space() -> Option<u64> {
    None
}
