//! What Linux's `/proc` says about the machine, and about the CPU time of processes.

use std::fs;
use std::path::Path;
use std::time::Duration;

use crate::Error;

/// `USER_HZ` is 100 on every architecture that Linux still supports but Alpha.
const TICK: Duration = Duration::from_millis(10);

/// The user and system time that some processes use, in all their threads.
pub struct CpuTime {
    pids: Vec<u32>,
    before: Duration,
}

impl CpuTime {
    pub fn since_now(pids: impl IntoIterator<Item = u32>) -> Result<Self, Error> {
        let pids: Vec<_> = pids.into_iter().collect();
        Ok(Self { before: total(&pids)?, pids })
    }

    pub fn used(&self) -> Result<Duration, Error> {
        Ok(total(&self.pids)?.saturating_sub(self.before))
    }
}

/// The cores that this process may use.
pub fn cores() -> Option<usize> {
    std::thread::available_parallelism().ok().map(usize::from)
}

pub fn cpu_model() -> Option<String> {
    let info = fs::read_to_string("/proc/cpuinfo").ok()?;
    let (_, model) = info.lines().find(|line| line.starts_with("model name"))?.split_once(':')?;
    Some(model.trim().to_owned())
}

/// The type of the file system that holds `path`, on which the cost of an fsync depends.
pub fn file_system(path: &Path) -> Option<String> {
    let (path, mounts) = (path.canonicalize().ok()?, fs::read_to_string("/proc/mounts").ok()?);
    let mounts = mounts.lines().filter_map(|line| {
        let mut fields = line.split(' ').skip(1);
        fields.next().zip(fields.next())
    });
    let (_, kind) = mounts.filter(|(point, _)| path.starts_with(point)).max_by_key(|(point, _)| point.len())?;
    Some(kind.to_owned())
}

fn total(pids: &[u32]) -> Result<Duration, Error> {
    let of_process = |pid| {
        let ticks = fs::read_to_string(format!("/proc/{pid}/stat")).ok().as_deref().and_then(ticks);
        Ok(TICK * ticks.ok_or_else(|| format!("cannot read the CPU time of process {pid}"))?)
    };
    pids.iter().map(of_process).sum()
}

/// `utime` and `stime` are fields 14 and 15. The second, the name, may itself hold spaces and brackets.
fn ticks(stat: &str) -> Option<u32> {
    let mut fields = stat.rsplit_once(')')?.1.split_ascii_whitespace().skip(11).map(str::parse::<u32>);
    fields.next()?.ok()?.checked_add(fields.next()?.ok()?)
}

#[cfg(test)]
mod tests {
    #[test]
    fn cpu_time_is_user_plus_system_whatever_the_name() {
        assert_eq!(super::ticks("42 (a) b) S 1 42 42 0 -1 4194304 90 0 0 0 700 31 5 6 20 0"), Some(731));
    }
}
