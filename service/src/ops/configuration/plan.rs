//! Finding the changes that make the cluster match a configuration, by making them on a copy.

use std::collections::BTreeSet;

use quorate_domain::{BUILT_IN_PREFIX, DEFAULT_TENANT, plain_group};
use serde_json::{Map, Value};

use super::changes::Change;
use super::document::{Document, Kind, Name};
use super::resources::{Declarer, declared, existing};
use crate::base::{Class, Error, Fields, Mistake};
use crate::state::Rehearsal;

const MAX_MISTAKES: usize = 100;

pub(super) struct Plan {
    /// In an order that has been seen to work.
    pub steps: Vec<Step>,
    pub undeclared: Vec<Vec<String>>,
}

pub(super) struct Step {
    pub name: Name,
    /// Absent for a deletion.
    pub fields: Option<Fields>,
    pub change: Change,
}

impl Plan {
    pub fn make(
        mut copy: Rehearsal,
        declarer: &Declarer,
        configuration: Map<String, Value>,
        prune: bool,
    ) -> Result<Self, Error> {
        let Document { tables, mut mistakes } = Document::read(configuration);
        if prune && tables.is_empty() && mistakes.is_empty() {
            return Err(Error::Invalid("the configuration is empty, and pruning by it would delete everything".into()));
        }
        let mut wanted = BTreeSet::new();
        for (name, _) in tables.iter().filter(|(name, _)| !wanted.insert(as_stored(name))) {
            mistakes
                .push(Mistake { path: name.path(), detail: "it is declared twice, with and without a slash".into() });
        }
        let surplus = surplus(existing(&copy.reader()), &wanted);
        let undeclared = surplus.iter().filter(|_| !prune).map(Name::path).collect();

        // Deleting comes first, since it frees names and room.
        let deletions = surplus.into_iter().filter(|_| prune).rev().map(|name| (name, None));
        let mut waiting: Vec<_> = deletions.chain(tables.into_iter().map(|(name, it)| (name, Some(it)))).collect();
        let mut steps = Vec::new();
        // One change can make way for an earlier one, as when an audience moves to another tenant.
        let refused = loop {
            let (made, mut refused) = (steps.len(), Vec::new());
            for (name, fields) in waiting {
                match try_on(&mut copy, declarer, &name, fields.as_ref()) {
                    Ok(change) => steps.extend(change.map(|change| Step { name, fields, change })),
                    Err(error) if matches!(error.class(), Class::Unavailable | Class::Internal) => return Err(error),
                    Err(error) => refused.push((name, fields, error)),
                }
            }
            if refused.is_empty() || steps.len() == made {
                break refused;
            }
            waiting = refused.into_iter().map(|(name, fields, _)| (name, fields)).collect();
        };
        mistakes.extend(causes(&mut copy, declarer, refused));
        mistakes.truncate(MAX_MISTAKES);
        if mistakes.is_empty() { Ok(Self { steps, undeclared }) } else { Err(Error::Mistakes(mistakes)) }
    }
}

/// `None` if the resource is already as it should be.
fn try_on(
    copy: &mut Rehearsal,
    declarer: &Declarer,
    name: &Name,
    fields: Option<&Fields>,
) -> Result<Option<Change>, Error> {
    let reader = copy.reader();
    let (before, command) = (declared(&reader, name)?, declarer.command(&reader, name, fields)?);
    let doomed = reader.view.tenant(&name.id).filter(|_| name.kind == Kind::Tenant && fields.is_none());
    let (users, format) = (doomed.map(|tenant| tenant.users("").count()), copy.check_format(&command));
    let mut changed = copy.clone();
    changed.apply(command, name.kind.thing())?;
    let after = declared(&changed.reader(), name)?;
    if before == after {
        return Ok(None);
    }
    format?;
    *copy = changed;
    Ok(Some(Change::new(name.path(), before, after, fields, users)))
}

/// The refusals that do not merely follow from another. A tenant that was refused is made with no fields, so that what
/// is in it can be checked too.
fn causes(copy: &mut Rehearsal, declarer: &Declarer, refused: Vec<(Name, Option<Fields>, Error)>) -> Vec<Mistake> {
    let (mut mistakes, mut missing) = (Vec::new(), BTreeSet::new());
    for (name, fields, error) in refused {
        let error = match name.kind {
            Kind::Tenant => {
                if try_on(copy, declarer, &name, Some(&Fields::default())).is_err() {
                    missing.insert((Kind::Tenant, name.id.clone()));
                }
                error
            }
            _ if missing.contains(&(Kind::Tenant, name.tenant.clone())) => continue,
            _ => match try_on(copy, declarer, &name, fields.as_ref()) {
                Err(Error::NotFound("client")) if missing.contains(&(Kind::Client, name.holder.clone())) => continue,
                Err(Error::NameTaken(api)) if missing.contains(&(Kind::Api, api.clone())) => continue,
                Err(error) => {
                    missing.insert((name.kind, name.id.clone()));
                    error
                }
                Ok(_) => continue,
            },
        };
        mistakes.push(Mistake { path: name.path(), detail: error.to_string() });
    }
    mistakes
}

fn as_stored(name: &Name) -> Name {
    let holder = if name.kind == Kind::GroupPolicy { plain_group(&name.holder) } else { &name.holder };
    Name::new(name.kind, &name.tenant, holder, &name.id)
}

/// What exists and is not wanted, but for what always exists, and what would go with its tenant.
fn surplus(existing: Vec<Name>, wanted: &BTreeSet<Name>) -> Vec<Name> {
    let stays = |tenant: &str| tenant == DEFAULT_TENANT || wanted.contains(&Name::new(Kind::Tenant, "", "", tenant));
    let is_surplus = |name: &Name| match name.kind {
        Kind::Tenant => !stays(&name.id),
        Kind::Api => !wanted.contains(name),
        Kind::Client if name.id.starts_with(BUILT_IN_PREFIX) => false,
        _ => stays(&name.tenant) && !wanted.contains(name),
    };
    existing.into_iter().filter(is_surplus).collect()
}
