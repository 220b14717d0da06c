//! How much memory the process can have before the system kills it.

use std::path::Path;
use std::sync::OnceLock;

/// One part in this many is left for what is not counted: code, working buffers and the system itself.
const RESERVE: usize = 16;

/// The bytes that values may take on this machine, or in this container.
pub fn machine_limit() -> usize {
    static LIMIT: OnceLock<usize> = OnceLock::new();
    *LIMIT.get_or_init(|| {
        let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let total =
            group_limit(Path::new("/sys/fs/cgroup"), &groups).unwrap_or(usize::MAX).min(installed()).min(mappable());
        total - total / RESERVE
    })
}

/// Half of the address space that is free. The rest is for the program's stack, and for gaps between allocations.
fn mappable() -> usize {
    /// What the code, the libraries and the stacks of other threads take.
    const TAKEN: usize = 48 << 20;
    let limit = address_space_limit();
    (limit.saturating_sub(TAKEN) / 2).max(limit / 4)
}

/// The bytes that `ulimit` lets the process map. It does not allocate.
pub fn address_space_limit() -> usize {
    let limit = |resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
        // SAFETY: it only fills the struct.
        unsafe { libc::getrlimit(resource, &mut limit) };
        usize::try_from(limit.rlim_cur).unwrap_or(usize::MAX)
    };
    limit(libc::RLIMIT_AS).min(limit(libc::RLIMIT_DATA))
}

/// Memory and swap space.
#[cfg(target_os = "linux")]
fn installed() -> usize {
    // SAFETY: zeros are valid for the struct, which `sysinfo` only fills.
    let info = unsafe {
        let mut info: libc::sysinfo = std::mem::zeroed();
        (libc::sysinfo(&mut info) == 0).then_some(info)
    };
    info.map_or(usize::MAX, |info| ((info.totalram + info.totalswap) as usize).saturating_mul(info.mem_unit as usize))
}

#[cfg(not(target_os = "linux"))]
fn installed() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    let (pages, page) = unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
    usize::try_from(pages.saturating_mul(page)).unwrap_or(usize::MAX)
}

/// The least limit of the control groups that are listed, and of those above them. They are mounted at `root`.
fn group_limit(root: &Path, groups: &str) -> Option<usize> {
    let limit = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => (root.to_path_buf(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let read = |group| std::fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group).ancestors().filter_map(read).min()
    };
    groups.lines().filter_map(limit).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_limit_above_a_group_holds() {
        let root = tempfile::tempdir().unwrap();
        for (path, limit) in
            [("a/memory.max", "500\n"), ("a/b/memory.max", "max\n"), ("memory/memory.limit_in_bytes", "300\n")]
        {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, limit).unwrap();
        }
        assert_eq!(group_limit(root.path(), "0::/a/b\n"), Some(500));
        assert_eq!(group_limit(root.path(), "5:cpu:/a\n4:memory:/outside/the/container\n0::/a\n"), Some(300));
        assert_eq!(group_limit(root.path(), "0::/\nnonsense"), None);
    }
}
