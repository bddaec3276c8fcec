//! The files of an export: the realm, and its users in it or beside it.

use std::collections::BTreeMap;
use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use serde_json::value::RawValue;

use super::values::text;
use crate::cli::commands::import::notes::Notes;
use crate::cli::commands::import::users::{MAX_FILE_MIB, json};
use crate::text_file;

pub struct Export {
    /// Without its users.
    pub realm: Value,
    /// Each with its file and line.
    pub users: Vec<(String, Value)>,
}

impl Export {
    pub fn read(path: &Path, name: Option<&str>, notes: &mut Notes) -> Result<Self, Box<dyn Error>> {
        let mut export = Self::of_file(path, name)?;
        let name = text(&export.realm["realm"]).to_owned();
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let beside = |kind: &str| {
            numbered(folder, &format!("{name}-{kind}-"))
                .map_err(|error| format!("cannot read {}: {error}", folder.display()))
        };
        for file in beside("users")?.into_values().filter(|file| file.file_name() != path.file_name()) {
            export.users.extend(Self::of_file(&file, Some(&name))?.users);
        }
        if !beside("federated-users")?.is_empty() || export.realm["federatedUsers"].get(0).is_some() {
            notes.add("federated users", "they are left out, since their accounts are in another store");
        }
        if export.users.is_empty() {
            notes.add("users", "the export has none; the admin console leaves them out, and `kc.sh export` does not");
        }
        Ok(export)
    }

    fn of_file(path: &Path, name: Option<&str>) -> Result<Self, Box<dyn Error>> {
        let all = text_file::read_up_to(path, MAX_FILE_MIB)?;
        let file = path.file_name().unwrap_or_default().display().to_string();
        Ok(Self::parse(&all, &file, name).map_err(|problem| format!("cannot read {}: {problem}", path.display()))?)
    }

    fn parse(all: &str, file: &str, name: Option<&str>) -> Result<Self, String> {
        let not_json = |error: serde_json::Error| format!("it is not JSON: {error}");
        let whole: &RawValue = serde_json::from_str(all).map_err(not_json)?;
        let mut realms: Vec<(String, BTreeMap<String, &RawValue>)> = Vec::new();
        for realm in serde_json::from_str(whole.get()).unwrap_or_else(|_| vec![whole]) {
            let members: BTreeMap<String, &RawValue> = serde_json::from_str(realm.get()).unwrap_or_default();
            let own = members.get("realm").and_then(|own| serde_json::from_str(own.get()).ok());
            realms.push((own.ok_or(r#"it is not the export of a realm, which has "realm": NAME"#)?, members));
        }
        let present = realms.iter().map(|(own, _)| own.as_str()).collect::<Vec<_>>().join(", ");
        let alone = realms.len() == 1;
        realms.retain(|(own, _)| name.map_or(alone || own != "master", |name| own == name));
        let Ok([(_, mut members)]) = <[_; 1]>::try_from(realms) else {
            return Err(format!("--realm must name one of its realms: {present}"));
        };
        let users = members.remove("users").map(|list| serde_json::from_str::<Option<Vec<&RawValue>>>(list.get()));
        let users = users.transpose().map_err(|_| "its users must be an array")?.flatten().unwrap_or_default();
        let users =
            json::rows(all, users)?.into_iter().map(|row| (format!("{file} line {}", row.line), row.fields.into()));
        Ok(Self { realm: serde_json::to_value(members).map_err(not_json)?, users: users.collect() })
    }
}

/// The folder's files that are named `PREFIX0.json`, `PREFIX1.json` and so on.
fn numbered(folder: &Path, prefix: &str) -> std::io::Result<BTreeMap<u64, PathBuf>> {
    let number = |path: &Path| path.file_name()?.to_str()?.strip_prefix(prefix)?.strip_suffix(".json")?.parse().ok();
    let paths = fs::read_dir(folder)?.map(|entry| entry.map(|entry| entry.path())).collect::<Result<Vec<_>, _>>()?;
    Ok(paths.into_iter().filter_map(|path| Some((number(&path)?, path))).collect())
}
