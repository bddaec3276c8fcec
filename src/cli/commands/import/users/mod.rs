//! `quorate users import`: reads a file of users as another system or a spreadsheet wrote it, and checks all of it
//! before it stores any.
//!
//! [`json`](mod@json) and [`table`] find the rows, [`systems`] undoes what is particular to one system, [`columns`] says what a
//! name means, and [`user`] makes of a row what the API takes. No message quotes a hash.

mod cells;
mod columns;
pub(super) mod json;
mod systems;
mod table;
mod user;

use std::collections::BTreeSet;
use std::error::Error;
use std::path::PathBuf;

use quorate_service::identity::{ImportedUser, MAX_IMPORT};
use serde_json::{Map, Value, json};

use self::columns::{Columns, Field};
use self::systems::FirebaseKey;
pub(super) use self::user::{doubt_address, settle_username};
use super::batches::{self, Directory, Record, Standing};
use super::keycloak::{self, AdminRoles, Realm};
use super::notes::Notes;
use crate::cli::admin::Admin;
use crate::cli::console;
use crate::cli::report::Report;
use crate::text_file;

/// About a million users. The whole file is held in memory.
pub(super) const MAX_FILE_MIB: usize = 256;
const SHOWN_PROBLEMS: usize = 50;

#[derive(clap::Args)]
pub struct Arguments {
    /// CSV, or JSON: an array of users, {"users": [...]}, one user on each line, or another system's export
    file: PathBuf,
    /// Check the file, and store nothing
    #[arg(long)]
    dry_run: bool,
    /// Leave out this many from the start, to go on after a failure
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    skip: usize,
    /// Leave the users that are there already as they are, so that a file can be imported again
    #[arg(long)]
    skip_existing: bool,
    /// Leave out the records that are wrong, and list them
    #[arg(long)]
    skip_invalid: bool,
    /// What a column holds, such as Kennung=username, notes=ignore or created_at=attribute. Repeat the flag for each
    #[arg(long, value_name = "NAME=FIELD", value_parser = columns::assignment)]
    column: Vec<(String, Field)>,
    /// The file with a Firebase project's password hash parameters, as its console shows them
    #[arg(long, value_name = "PATH")]
    firebase_hash_config: Option<PathBuf>,
    /// In a file of Keycloak's, let the role `admin` keep its name, so that its holders manage the tenant
    #[arg(long)]
    keep_admin_role: bool,
}

/// One user as the file has them.
pub(super) struct Row {
    pub line: usize,
    pub fields: Map<String, Value>,
    /// Why it could not be read as the others were.
    pub fault: Option<String>,
}

#[derive(Default)]
struct Sorted {
    new: Vec<Record>,
    existing: usize,
    problems: Vec<String>,
}

impl Arguments {
    pub async fn run(self, admin: &Admin, tenant: &str, report: &Report) -> Result<(), Box<dyn Error>> {
        let mut notes = Notes::default();
        let sorted = self.read_and_sort(admin, tenant, &mut notes).await;
        notes.lines().for_each(|line| console::complain("note", line));
        let (Sorted { new, existing, problems }, total) = sorted?;
        if self.skip_invalid {
            problems.iter().for_each(|problem| console::complain("warning", format_args!("left out {problem}")));
        } else if let [first, others @ ..] = problems.as_slice() {
            others.iter().take(SHOWN_PROBLEMS).for_each(|problem| console::complain("warning", problem));
            let more = if others.is_empty() { String::new() } else { format!("; {} more are wrong", others.len()) };
            return Err(format!("{first}{more}; nothing was imported").into());
        }

        let (mut sentence, mut result) = match self.dry_run {
            true => (format!("Users to import: {}.", new.len()), json!({ "imported": 0, "to_import": new.len() })),
            false => (format!("Users imported: {}.", new.len()), json!({ "imported": new.len() })),
        };
        if !self.dry_run {
            batches::send(admin, tenant, &new, total).await.map_err(|stopped| match stopped.after {
                0 => stopped.message,
                done => format!("{}; to go on from this batch, pass --skip {done}", stopped.message),
            })?;
        }
        for (asked, member, words, count) in [
            (self.skip_existing, "existing", "Already there", existing),
            (self.skip_invalid, "invalid", "Left out", problems.len()),
        ] {
            if asked {
                sentence += &format!(" {words}: {count}.");
                result[member] = count.into();
            }
        }
        Ok(report.sentence(sentence, &result)?)
    }

    /// Also returns how many users the file has.
    async fn read_and_sort(
        &self,
        admin: &Admin,
        tenant: &str,
        notes: &mut Notes,
    ) -> Result<(Sorted, usize), Box<dyn Error>> {
        let mut columns = Columns::new(&self.column);
        let firebase = self.firebase_hash_config.as_deref().map(FirebaseKey::read).transpose()?;
        let text = text_file::read_up_to(&self.file, MAX_FILE_MIB)?;
        let is_table = !json::is_json(&text);
        let read =
            if is_table { table::read(&text, &mut columns).map(|rows| (rows, Map::new())) } else { json::read(&text) };
        let (rows, around) = read.map_err(|problem| format!("cannot read {}: {problem}", self.file.display()))?;
        let (mut rows, skip) = (systems::people_among(rows, notes), self.skip);
        // JSON has no header, so its columns are the members of any record.
        if !is_table {
            let names: BTreeSet<_> = rows.iter().flat_map(|row| row.fields.keys()).collect();
            columns.fill_verification(Vec::from_iter(names.into_iter().cloned()), &mut rows);
        }
        let total = rows.len();
        if skip >= total {
            return Err(format!("nothing to import: the file has {total} users, and --skip is {skip}").into());
        }
        for name in around.keys().filter(|name| *name != "realm") {
            notes.add(name, "left out, as no part of the list of users");
        }

        let admins = AdminRoles::of(&admin.get(&["tenants", tenant]).await?);
        let around = Value::Object(around);
        let realm = Realm::new(&around, &admins, self.keep_admin_role);
        // The node itself checks one batch as a whole.
        let stored = match self.dry_run || self.skip_existing || self.skip_invalid || total - skip > MAX_IMPORT {
            true => Directory::of_tenant(admin, tenant).await?,
            false => Directory::default(),
        };
        let (mut sorted, mut earlier) = (Sorted::default(), Directory::default());
        let shares_lines = rows.windows(2).any(|pair| pair[0].line == pair[1].line);
        for (number, Row { line, mut fields, fault }) in (1..).zip(rows).skip(skip) {
            let of_keycloak = !is_table && keycloak::is_user(&fields);
            let plain = if of_keycloak { Ok(()) } else { systems::make_plain(&mut fields, firebase.as_ref()) };
            let position = if shares_lines { format!(", user {number}") } else { String::new() };
            let name = columns.name_in(&fields);
            let label = format!("line {line}{position}{}", name.map(|name| format!(" ({name})")).unwrap_or_default());
            let user = fault.map_or(plain, Err).and_then(|()| match of_keycloak {
                true => Ok(realm.user_alone(&fields.into(), notes)),
                false => user::convert(fields, is_table, &mut columns, notes),
            });
            match user.and_then(|user| self.judge(user, &earlier, &stored)) {
                Ok((user, standing)) => {
                    earlier.add(&user);
                    match standing {
                        Standing::New => {
                            if admins.is_among(&user["roles"]) {
                                notes.add(&label, "will manage the tenant, because of a role");
                            }
                            sorted.new.push(Record { number, label, user });
                        }
                        standing => {
                            if matches!(standing, Standing::Renamed(_)) {
                                notes.add(label, "taken to be the user who has that id, though under other names");
                            }
                            sorted.existing += 1;
                        }
                    }
                }
                Err(problem) => sorted.problems.push(format!("{label}: {problem}")),
            }
        }
        columns.unmet().for_each(|name| notes.add(name, "named by --column, but not found in the file"));
        Ok((sorted, total))
    }

    fn judge(&self, user: Value, earlier: &Directory, stored: &Directory) -> Result<(Value, Standing), String> {
        ImportedUser::check(user.clone()).map_err(|error| error.to_string())?;
        match earlier.standing(&user) {
            Standing::New => {}
            Standing::Known(_) => return Err("this user is also in an earlier record".into()),
            Standing::Renamed(name) | Standing::Taken(name) => {
                return Err(format!("an earlier record has {name:?} too"));
            }
        }
        match stored.standing(&user) {
            Standing::Taken(name) => Err(format!("{name:?} already exists, and is another user's")),
            Standing::Known(id) | Standing::Renamed(id) if !self.skip_existing => {
                Err(format!("user {id:?} already exists (409); --skip-existing leaves such users as they are"))
            }
            standing => Ok((user, standing)),
        }
    }
}
