//! The commands that rotate, invalidate and import keys.

use std::sync::Arc;

use super::{At, KeyRing};
use crate::State;
use crate::apply::{Caller, DONE, Ruling, Step};
use crate::model::{
    DeclareLifetime, ImportKey, InvalidateKey, Key, KeyChange, KeyState, Refusal, Refused, ReplaceLeakedKey, Reseal,
    RotateKey, ShareKind, outcome,
};

impl State {
    /// Each rotation brings its own next key, so concurrent ones simply form a chain.
    pub(crate) fn rotate_key(&mut self, command: RotateKey, step: &mut Step) -> Ruling {
        let next = command.next.ok_or(Refusal::Malformed)?;
        let (algorithm, ring) = (next.algorithm(), self.key_ring.clone());
        let active = ring.generated(algorithm, KeyState::Active);
        let imported = ring.signing(algorithm, &command.tenant).filter(|key| !key.tenant.is_empty());

        if matches!(step.caller, Caller::System) {
            let due = |key: &Key| key.activated_at_ms.unwrap_or(0).saturating_add(command.due_after_ms) <= step.now.0;
            // Whichever leader asks first has moved the date, so the schedule fires once.
            if !active.is_some_and(due) {
                return Err(Refusal::NotDue.into());
            }
        }
        step.audit("key.rotate", algorithm.name());
        if !matches!(step.caller, Caller::System) && !step.caller.operator()?.is_super() {
            if imported.is_some() {
                return Err(Refusal::Forbidden.into());
            }
            if step.now < ring.cooldown_ends(command.cooldown_ms) {
                step.suspect();
                return Err(Refusal::Cooldown.into());
            }
        }
        ring.has_room(active.iter().chain(&imported).count(), command.max_retired, step)?;
        let first = match active {
            Some(_) => None,
            None => Some(command.first.ok_or(Refusal::Stale)?),
        };

        self.change_ring(step, |ring, at| {
            imported.iter().for_each(|key| ring.retire(&key.kid, at));
            first.into_iter().for_each(|key| ring.add(Key { state: KeyState::Next.into(), ..key }, at));
            ring.advance(next, at);
            ring.last_rotation = at.now;
        });
        let previous_kid = imported.or(active).map(|key| key.kid.clone()).unwrap_or_default();
        let key = self.key_ring.generated(algorithm, KeyState::Active);
        step.audit("key.rotate", key.map_or("", |key| &key.kid));
        changed(key, KeyChange { previous_kid, ..KeyChange::default() })
    }

    pub(crate) fn invalidate_key(&mut self, command: InvalidateKey, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        step.audit("key.invalidate", &command.kid);
        let state = self.key_ring.get(&command.kid).ok_or(Refusal::NotFound)?.state();
        if state == KeyState::Active {
            step.suspect();
        }
        if state != KeyState::Retired {
            return Err(Refusal::WrongState.about(state.label()));
        }
        self.change_ring(step, |ring, at| ring.invalidate(&command.kid, at));
        changed(self.key_ring.get(&command.kid), KeyChange::default())
    }

    pub(crate) fn clean_keys(&mut self, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        let retired = self.key_ring.keys().filter(|key| key.state() == KeyState::Retired);
        let invalidated: Vec<_> = retired.map(|key| key.kid.clone()).collect();
        step.audit("key.clean", invalidated.join(" "));
        if invalidated.is_empty() {
            return Err(Refusal::NothingToClean.into());
        }
        self.change_ring(step, |ring, at| invalidated.iter().for_each(|kid| ring.invalidate(kid, at)));
        changed(None, KeyChange { invalidated, ..KeyChange::default() })
    }

    /// It names the key, not the algorithm, so that a rotation that it races cannot make it miss.
    pub(crate) fn replace_leaked_key(&mut self, command: ReplaceLeakedKey, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        step.audit("key.leaked", &command.kid);
        let leaked = self.key_ring.get(&command.kid).ok_or(Refusal::NotFound)?.clone();
        let next = match leaked.state() {
            KeyState::Invalidated => return Err(Refusal::WrongState.about(leaked.state().label())),
            KeyState::Active | KeyState::Next if leaked.tenant.is_empty() => {
                Some(command.next.filter(|next| next.algorithm == leaked.algorithm).ok_or(Refusal::Stale)?)
            }
            _ => None,
        };
        self.change_ring(step, |ring, at| {
            match next {
                Some(next) if leaked.state() == KeyState::Active => ring.advance(next, at),
                Some(next) => ring.add(Key { state: KeyState::Next.into(), ..next }, at),
                None => {}
            }
            ring.invalidate(&leaked.kid, at);
        });
        let change = KeyChange { invalidated: vec![command.kid], ..KeyChange::default() };
        changed(self.signing_key(leaked.algorithm(), &leaked.tenant), change)
    }

    pub(crate) fn import_key(&mut self, command: ImportKey, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        let key = command.key.filter(|key| matches!(key.state(), KeyState::Active | KeyState::Retired));
        let (key, ring) = (key.ok_or(Refusal::Malformed)?, self.key_ring.clone());
        step.audit("key.import", &key.kid);
        if self.tenants.get(&key.tenant).is_none() {
            return Err(Refusal::NotFound.about(key.tenant));
        }
        // Under a second name, a key would outlive its own invalidation.
        let same = |old: &&Key| old.kid == key.kid || old.public_key == key.public_key;
        if let Some(old) = ring.keys().find(same) {
            return Err(Refusal::Exists.about(&old.kid));
        }
        let signs = key.state() == KeyState::Active;
        let replaced = ring.find(key.algorithm(), KeyState::Active, &key.tenant).filter(|_| signs);
        ring.has_room(usize::from(!signs || replaced.is_some()), command.max_retired, step)?;

        command.sharing.iter().try_for_each(|sharing| self.check_sharing(ShareKind::Key, &key.kid, sharing))?;

        let (kid, owner) = (key.kid.clone(), key.tenant.clone());
        self.change_ring(step, |ring, at| {
            replaced.iter().for_each(|old| ring.retire(&old.kid, at));
            ring.add(key, at);
        });
        if command.sharing.is_some() {
            self.share(ShareKind::Key, &kid, &owner, command.sharing.as_ref(), step);
        }
        changed(self.key_ring.get(&kid), KeyChange::default())
    }

    pub(crate) fn reseal(&mut self, command: Reseal, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        step.audit("cluster.reseal", "");
        let vault = command.vault.ok_or(Refusal::Malformed)?;
        if self.key_ring.vault.as_ref() != Some(&vault) {
            self.outdate_backups(step.now);
        }
        self.change_ring(step, |ring, _| ring.vault = Some(vault));
        DONE
    }

    /// Not fenced: until a node has applied this, it only declines to issue such tokens.
    pub(crate) fn declare_lifetime(&mut self, command: DeclareLifetime) -> Ruling {
        let ring = Arc::make_mut(&mut self.key_ring);
        ring.default_lifetime_s = ring.default_lifetime_s.max(command.lifetime_s);
        DONE
    }
}

impl KeyRing {
    /// Moves the chain of `next`'s algorithm on by one.
    fn advance(&mut self, next: Key, at: At) {
        let kid = |state| self.generated(next.algorithm(), state).map(|key| key.kid.clone());
        let (active, heir) = (kid(KeyState::Active), kid(KeyState::Next));
        active.iter().for_each(|kid| self.retire(kid, at));
        heir.iter().for_each(|kid| self.activate(kid, at));
        self.add(Key { state: KeyState::Next.into(), ..next }, at);
    }

    fn has_room(&self, retiring: usize, max_retired: u32, step: &Step) -> Result<(), Refused> {
        let needed = |key: &&Key| key.state() == KeyState::Retired && key.expires_at_ms > Some(step.now.0);
        let fits = retiring == 0 || self.keys().filter(needed).count() + retiring <= max_retired as usize;
        fits.then_some(()).ok_or(Refusal::TooManyKeys.into())
    }
}

fn changed(key: Option<&Key>, change: KeyChange) -> Ruling {
    let key = key.map(|key| Key { sealed_private_key: Vec::new(), ..key.clone() });
    Ok(outcome::Kind::KeyChange(KeyChange { key, ..change }))
}
