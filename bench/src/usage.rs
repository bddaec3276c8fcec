//! The CPU time and memory of processes, from Linux's `/proc`.

use std::fs;
use std::time::Duration;

use rustix::process::{Pid, getpriority_process, setpriority_process};
use tokio::time::sleep;

use crate::{Error, wait};

/// `USER_HZ` is 100 on every architecture that Linux still supports but Alpha.
const TICK: Duration = Duration::from_millis(10);
const QUIET_PERIOD: Duration = Duration::from_millis(250);
/// Heartbeats cost several times as much in a debug build.
const QUIET_CPU: Duration = Duration::from_millis(if cfg!(debug_assertions) { 100 } else { 25 });
/// Allocators give memory back some time after it was freed.
const SETTLING_PERIOD: Duration = Duration::from_secs(3);

/// The user and system time that some processes use, in all their threads.
pub struct CpuTime<'a> {
    pids: &'a [u32],
    before: Duration,
}

impl<'a> CpuTime<'a> {
    pub fn since_now(pids: &'a [u32]) -> Result<Self, Error> {
        Ok(Self { before: total(pids)?, pids })
    }

    pub fn used(&self) -> Result<Duration, Error> {
        Ok(total(self.pids)?.saturating_sub(self.before))
    }
}

/// Waits until the processes together use no more than heartbeats take.
pub async fn quiet(pids: &[u32]) -> Result<(), Error> {
    wait::until("the servers are idle", async || {
        let cpu = CpuTime::since_now(pids)?;
        sleep(QUIET_PERIOD).await;
        Ok((cpu.used()? <= QUIET_CPU).then_some(()))
    })
    .await
}

/// The resident memory of the largest of the processes, once they are idle and it has stopped falling.
pub async fn settled_bytes(pids: &[u32]) -> Result<u64, Error> {
    quiet(pids).await?;
    wait::until("memory settles", async || {
        let before = largest_bytes(pids)?;
        sleep(SETTLING_PERIOD).await;
        let after = largest_bytes(pids)?;
        Ok((before.abs_diff(after) <= before / 100).then_some(after))
    })
    .await
}

/// The resident memory of the largest of the processes.
pub fn largest_bytes(pids: &[u32]) -> Result<u64, Error> {
    pids.iter().try_fold(0, |largest, pid| Ok(memory(*pid, "VmRSS:")?.max(largest)))
}

/// Starts the record of a process's peak again from its resident memory, and gives that.
pub fn reset_peak(pid: u32) -> Result<u64, Error> {
    fs::write(format!("/proc/{pid}/clear_refs"), "5").map_err(|error| format!("cannot reset a peak: {error}"))?;
    memory(pid, "VmRSS:")
}

pub fn peak_bytes(pid: u32) -> Result<u64, Error> {
    memory(pid, "VmHWM:")
}

pub fn parent(pid: u32) -> Option<u32> {
    field(&fs::read_to_string(format!("/proc/{pid}/stat")).ok()?, 4)
}

fn memory(pid: u32, name: &str) -> Result<u64, Error> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    Ok(bytes(&status, name).ok_or_else(|| format!("cannot read the memory of process {pid}"))?)
}

fn bytes(status: &str, name: &str) -> Option<u64> {
    let kibibytes = status.lines().find_map(|line| line.strip_prefix(name))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}

fn total(pids: &[u32]) -> Result<Duration, Error> {
    let of_process = |pid| {
        let ticks = fs::read_to_string(format!("/proc/{pid}/stat")).ok().as_deref().and_then(ticks);
        Ok(TICK * ticks.ok_or_else(|| format!("cannot read the CPU time of process {pid}"))?)
    };
    pids.iter().map(of_process).sum()
}

fn ticks(stat: &str) -> Option<u32> {
    field(stat, 14)?.checked_add(field(stat, 15)?)
}

/// Numbered as in proc(5). The second, the name, may itself hold spaces and brackets.
fn field(stat: &str, number: usize) -> Option<u32> {
    stat.rsplit_once(')')?.1.split_ascii_whitespace().nth(number - 3)?.parse().ok()
}

/// Lets this process have a core whenever it wants one, ahead of these. It cannot be undone without privileges.
pub fn lower_priority(pids: &[u32]) -> Result<(), Error> {
    const NICE: i32 = 10;
    for pid in pids {
        for thread in fs::read_dir(format!("/proc/{pid}/task"))? {
            let thread = Pid::from_raw(thread?.file_name().to_string_lossy().parse()?).ok_or("a thread has no id")?;
            // A thread may have ended, or be lower already.
            if getpriority_process(Some(thread)).is_ok_and(|nice| nice < NICE) {
                let _ = setpriority_process(Some(thread), NICE);
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cpu_time_is_user_plus_system_whatever_the_name() {
        let stat = "42 (a) b) S 7 42 42 0 -1 4194304 90 0 0 0 700 31 5 6 20 0";
        assert_eq!((ticks(stat), field(stat, 4)), (Some(731), Some(7)));
    }

    #[test]
    fn memory_is_in_bytes_and_absent_for_a_dead_process() {
        assert_eq!(bytes("VmHWM:\t  9 kB\nVmRSS:\t    2 kB\n", "VmRSS:"), Some(2048));
        assert_eq!(bytes("State:\tZ (zombie)\n", "VmRSS:"), None);
    }
}
