//! The audit trail. An event is recorded by the command that it is about, so neither can exist without the other.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::ids::Timestamp;
use crate::model::{AuditEvent, Note, Refusal};

/// A target can quote a caller's text.
const MAX_TARGET_BYTES: usize = 1024;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Audit {
    by_number: OrdMap<u64, Arc<AuditEvent>>,
    /// Log time never goes back, so this has the same order.
    by_time: OrdSet<(Timestamp, u64)>,
    by_actor: OrdSet<(String, u64)>,
    by_kind: OrdSet<(String, u64)>,
    by_tenant: OrdSet<(String, u64)>,
    /// The events that tenants' own people and strangers cause.
    unofficial: Class,
    /// The events that anyone can cause at will without changing anything.
    idle: Class,
    /// How many events were ever recorded.
    pub recorded: u64,
}

/// The numbers of some of the events.
#[derive(Debug, Clone, Default, PartialEq)]
struct Class {
    all: OrdSet<u64>,
    by_tenant: OrdMap<String, OrdSet<u64>>,
    /// Each tenant, after how many it has.
    by_size: OrdSet<(usize, String)>,
}

#[derive(Debug, Clone, Default)]
pub struct AuditQuery {
    pub since: Option<Timestamp>,
    /// Events at this time are included.
    pub until: Option<Timestamp>,
    pub tenant: Option<String>,
    pub actor: Option<String>,
    pub kind: Option<String>,
    /// Only events with a lower number.
    pub before: Option<u64>,
}

/// Whether the event's target is as long as one can be, give or take a character, and so may have lost its end.
pub fn may_be_cut(event: &AuditEvent) -> bool {
    event.target.len() + 4 > MAX_TARGET_BYTES
}

/// What a rule says of its command.
pub(crate) struct Act {
    pub kind: String,
    pub target: String,
    pub subject: String,
    /// Where absent, it follows from the ruling.
    pub outcome: Option<String>,
    pub suspicious: bool,
}

impl Act {
    pub fn new(kind: &str, target: impl Into<String>) -> Self {
        Self { kind: kind.to_owned(), target: target.into(), subject: String::new(), outcome: None, suspicious: false }
    }
}

impl Step {
    /// Has this command recorded, whether it succeeds or is refused.
    pub fn audit(&mut self, kind: &str, target: impl Into<String>) {
        self.act = Some(Act::new(kind, target));
    }

    pub fn audit_as(&mut self, kind: &str, target: impl Into<String>, outcome: &str) {
        self.act = Some(Act { outcome: Some(outcome.to_owned()), ..Act::new(kind, target) });
    }

    /// Says whom the audited act is about. Only a command of the second format may.
    pub fn concerns(&mut self, subject: &str) {
        self.act.iter_mut().for_each(|act| subject.clone_into(&mut act.subject));
    }

    /// Counts the audited act against its operator.
    pub fn suspect(&mut self) {
        self.act.iter_mut().for_each(|act| act.suspicious = true);
    }
}

impl State {
    pub(crate) fn note(&mut self, note: Note, step: &mut Step) -> Ruling {
        let actor = if note.anonymous { "anonymous".to_owned() } else { step.caller.label() };
        self.record(actor, Act { outcome: Some(note.outcome), ..Act::new(&note.kind, note.target) }, step);
        step.reveals_only(0);
        DONE
    }

    pub(crate) fn record_act(&mut self, ruling: &Ruling, step: &mut Step) {
        let refusal = ruling.as_ref().err().map(|refused| refused.reason());
        // A stale command is about to be made again.
        let Some(mut act) = step.act.take().filter(|_| refusal != Some(Refusal::Stale)) else { return };
        act.outcome = act.outcome.or(refusal.map(Refusal::label));
        let suspect = step.caller.operator().ok().filter(|_| act.suspicious);
        self.record(step.caller.label(), act, step);
        if let Some(suspect) = suspect {
            self.strike(&suspect.operator.username, step);
        }
    }

    pub(crate) fn record(&mut self, actor: String, mut act: Act, step: &Step) {
        act.target.truncate(act.target.floor_char_boundary(MAX_TARGET_BYTES));
        self.audit.recorded += 1;
        self.audit.insert(AuditEvent {
            number: self.audit.recorded,
            at_ms: step.now.0,
            actor,
            kind: act.kind,
            target: act.target,
            subject: act.subject,
            outcome: act.outcome.unwrap_or_else(|| "ok".to_owned()),
            suspicious: act.suspicious,
            address: step.context.address.clone(),
            correlation_id: step.context.correlation_id.clone(),
            tenant: step.tenant.clone(),
        });
    }
}

impl Audit {
    pub fn len(&self) -> usize {
        self.by_number.len()
    }

    /// Oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &AuditEvent> {
        self.by_number.values().map(AsRef::as_ref)
    }

    pub fn insert(&mut self, event: AuditEvent) {
        self.by_time.insert((Timestamp(event.at_ms), event.number));
        self.by_actor.insert((event.actor.clone(), event.number));
        self.by_kind.insert((event.kind.clone(), event.number));
        let refused = event.outcome != "ok" && !event.suspicious && event.kind != "session.replay";
        if refused || event.kind == "cluster.sweep" {
            self.idle.insert(&event);
        } else if !event.tenant.is_empty() && !event.actor.starts_with("operator:") {
            self.unofficial.insert(&event);
        }
        if !event.tenant.is_empty() {
            self.by_tenant.insert((event.tenant.clone(), event.number));
        }
        self.by_number.insert(event.number, Arc::new(event));
    }

    /// The event to drop from a full trail. Idle events can take only half of it from the others, and what
    /// tenants do only a third. With `fairly`, those are taken from the tenant that has most.
    pub fn most_dispensable(&self, fairly: bool) -> Option<u64> {
        let idle = self.idle.oldest(fairly).filter(|_| 2 * self.idle.all.len() > self.len());
        let unofficial = self.unofficial.oldest(fairly).filter(|_| 3 * self.unofficial.all.len() > self.len());
        idle.or(unofficial).or(self.by_number.keys().next()).copied()
    }

    pub fn remove(&mut self, number: u64) {
        let Some(event) = self.by_number.remove(&number) else { return };
        self.by_time.remove(&(Timestamp(event.at_ms), number));
        self.by_actor.remove(&(event.actor.clone(), number));
        self.by_kind.remove(&(event.kind.clone(), number));
        self.by_tenant.remove(&(event.tenant.clone(), number));
        self.unofficial.remove(&event);
        self.idle.remove(&event);
    }

    /// Newest first.
    pub fn search(&self, query: AuditQuery) -> impl Iterator<Item = &AuditEvent> {
        let first_at = |time: Timestamp| self.by_time.get_next(&(time, 0)).map_or(u64::MAX, |(_, number)| *number);
        let end =
            query.until.map_or(u64::MAX, |until| first_at(until.plus_ms(1))).min(query.before.unwrap_or(u64::MAX));
        let start = query.since.map_or(0, first_at).min(end);

        let by_tenant = query.tenant.map(|tenant| (&self.by_tenant, tenant));
        let by_actor = query.actor.clone().map(|actor| (&self.by_actor, actor));
        let numbers: Box<dyn Iterator<Item = &u64>> =
            match by_tenant.or(by_actor).or(query.kind.clone().map(|kind| (&self.by_kind, kind))) {
                Some((index, name)) => {
                    Box::new(index.range((name.clone(), start)..(name, end)).rev().map(|(_, number)| number))
                }
                None => Box::new(self.by_number.range(start..end).rev().map(|(number, _)| number)),
            };
        let events = numbers.filter_map(|number| self.by_number.get(number)).map(AsRef::as_ref);
        events.filter(move |event| {
            query.kind.as_ref().is_none_or(|kind| event.kind == *kind)
                && query.actor.as_ref().is_none_or(|actor| event.actor == *actor)
        })
    }
}

impl Class {
    fn insert(&mut self, event: &AuditEvent) {
        self.all.insert(event.number);
        self.resize(&event.tenant, |numbers| numbers.insert(event.number));
    }

    fn remove(&mut self, event: &AuditEvent) {
        if self.all.remove(&event.number).is_some() {
            self.resize(&event.tenant, |numbers| numbers.remove(&event.number));
        }
    }

    /// Of all, or with `fairly` of the tenant that has most.
    fn oldest(&self, fairly: bool) -> Option<&u64> {
        if fairly { self.by_tenant.get(&self.by_size.get_max()?.1)?.get_min() } else { self.all.get_min() }
    }

    fn resize(&mut self, tenant: &str, change: impl FnOnce(&mut OrdSet<u64>) -> Option<u64>) {
        let mut numbers = self.by_tenant.remove(tenant).unwrap_or_default();
        self.by_size.remove(&(numbers.len(), tenant.to_owned()));
        change(&mut numbers);
        if !numbers.is_empty() {
            self.by_size.insert((numbers.len(), tenant.to_owned()));
            self.by_tenant.insert(tenant.to_owned(), numbers);
        }
    }
}
