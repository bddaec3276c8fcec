//! The programs in a run, as each names itself.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::options::Options;
use crate::{Error, interpreters};

pub fn print(options: &Options, with_peers: bool) -> Result<(), Error> {
    let binary = options.binary()?;
    println!(
        "Server:  Quorate {} at {}: three nodes, with fsync and TLS between them",
        version(&binary)?,
        binary.display()
    );
    if let Some(baseline) = options.baseline()? {
        println!("         The baseline is {} at {}", version(&baseline)?, baseline.display());
    }
    println!("Tools:   wrk {}", version("wrk")?);
    if options.leases {
        print_services(&options.folder)?;
    } else if with_peers {
        let etcd = version(&options.etcd)?;
        println!("Peers:   etcd {etcd}: three nodes, with fsync and TLS between them. It does storage only");
        let (provider, node) = (npm_version(&options.folder.join("oidc-provider"), "oidc-provider")?, version("node")?);
        println!("         oidc-provider {provider} on Node.js {node}: one process, in memory. It does no replication");
        println!("         Redis {}: one process, in memory", version("redis-server")?);
    }
    Ok(())
}

fn print_services(folder: &Path) -> Result<(), Error> {
    let python = interpreters::python_path(folder);
    let script = "import sys, importlib.metadata as m; print(*(f'{n} {m.version(n)}' for n in sys.argv[1:]), sep=', ')";
    let names = ["PyJWT", "cryptography", "FastAPI", "uvicorn", "uvloop", "httptools", "redis", "hiredis"];
    let packages = interpreters::python(script, folder).args(names).output();
    let packages = packages.ok().filter(|output| output.status.success());
    let packages = packages.ok_or_else(|| format!("{} lacks bench/requirements.txt", python.display()))?;
    println!("Peers:   Python {}: {}", version(&python)?, String::from_utf8_lossy(&packages.stdout).trim_end());
    let packages =
        ["jose", "express", "ioredis"].map(|name| Ok(format!("{name} {}", npm_version(&folder.join("node"), name)?)));
    let packages = packages.into_iter().collect::<Result<Vec<_>, Error>>()?;
    println!("         Node.js {}: {}", version("node")?, packages.join(", "));
    println!("         Redis {}: one process, in memory", version("redis-server")?);
    Ok(())
}

fn npm_version(folder: &Path, name: &str) -> Result<String, Error> {
    let path = folder.join(format!("node_modules/{name}/package.json"));
    let package = fs::read(&path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let package: Value = serde_json::from_slice(&package)?;
    Ok(package["version"].as_str().ok_or_else(|| format!("{name} has no version"))?.into())
}

/// The status is ignored, because wrk's is a failure.
fn version(program: impl AsRef<OsStr>) -> Result<String, Error> {
    let name = program.as_ref().display();
    let output = Command::new(&program).arg("--version").output();
    let output = output.map_err(|error| format!("cannot run {name}: {error}"))?;
    let complaint = || format!("{name} gave no version: {}", String::from_utf8_lossy(&output.stderr));
    Ok(number(&String::from_utf8_lossy(&output.stdout)).ok_or_else(complaint)?.to_owned())
}

fn number(output: &str) -> Option<&str> {
    let words = output.lines().next()?.split([' ', '/', '=']).map(|word| word.trim_start_matches('v'));
    words.into_iter().find(|word| word.starts_with(|first: char| first.is_ascii_digit()) && word.contains('.'))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_version_is_found_however_it_is_worded() {
        for output in ["etcd Version: 1.2\nGo 9.9", "wrk debian/1.2", "Redis server v=1.2 sha=0", "v1.2\n"] {
            assert_eq!(super::number(output), Some("1.2"));
        }
        assert_eq!(super::number("usage: etcd"), None);
    }
}
