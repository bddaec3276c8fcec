//! The commands that make, change, revoke and delete clients.

use aws_lc_rs::digest;

use super::{BUILT_IN_PREFIX, MAX_CLIENTS_PER_TENANT, names_of};
use crate::apply::{DONE, Ruling, Step};
use crate::ids::Incarnation;
use crate::model::{Client, DeleteClient, PutClient, Refusal, Refused, RevokeClient, ShareKind, outcome};
use crate::{Grantee, Premise, State};

impl State {
    pub(crate) fn put_client(&mut self, command: PutClient, step: &mut Step) -> Ruling {
        let mut client = command.client.ok_or(Refusal::Malformed)?;
        step.require_admin(&client.tenant)?;
        let was_disabled = self.clients.get(&client.id).filter(|_| command.replaces != 0).map(|old| old.disabled);
        let act = match (was_disabled, client.disabled) {
            (None, _) => "client.create",
            (Some(false), true) => "client.disable",
            (Some(true), false) => "client.enable",
            _ => "client.change",
        };
        step.audit(act, &client.id);
        let tenant = self.tenants.realm(&client.tenant)?.tenant.clone();
        (client.suspended, client.borrowed_names) = (tenant.suspended, self.names_to_borrow(&client)?);
        match (self.clients.get(&client.id), command.replaces) {
            (Some(_), 0) => return Err(Refusal::Exists.about(client.id)),
            (None, 0) if self.clients.incarnation(Incarnation(client.incarnation)).is_none() => {
                // The built-in client is one of them, and does not count. Strangers' clients have a limit of their own.
                let with_this =
                    self.clients.of_tenant(&client.tenant, "").count() - self.clients.registered.count(&client.tenant);
                if with_this > MAX_CLIENTS_PER_TENANT {
                    return Err(Refusal::TenantFull.about("clients"));
                }
                if tenant.allotment().clients.or(command.client_quota).is_some_and(|most| with_this > most as usize) {
                    return Err(Refusal::OverQuota.about("clients"));
                }
                client.created_at_ms = step.now.0;
            }
            (Some(old), version) if old.fence == version => {
                (client.incarnation, client.created_at_ms) = (old.incarnation, old.created_at_ms);
                client.registration = old.registration;
                // A note of its use moves no version, so the proposing node may have missed one.
                let same_secret = client.secret_mac == old.secret_mac;
                client.previous_secret_used_at_ms = old.previous_secret_used_at_ms.filter(|_| same_secret);
            }
            _ => return Err(Refusal::Stale.into()),
        }
        if let Some(sharing) = &command.sharing {
            step.caller.require_super()?;
            self.check_sharing(ShareKind::Client, &client.id, sharing)?;
        }
        self.guard_shared(&client.id, step)?;
        // A verifier that knows only this issuer would believe whoever got to name it first.
        let issuer = &client.profile().issuer;
        if !issuer.is_empty() && self.clients.get(&client.id).is_none_or(|old| old.profile().issuer != *issuer) {
            step.caller.require_super()?;
        }
        let kept = self.clients.get(&client.id).is_some_and(|old| old.algorithm() == client.algorithm());
        if !kept && self.signing_key(client.algorithm(), &client.tenant).is_none() {
            return Err(Refusal::NoSigningKey.about(client.algorithm().name()));
        }
        if client.signs_people_in() && self.signing_key(client.id_algorithm(), &client.tenant).is_none() {
            return Err(Refusal::NoSigningKey.about(client.id_algorithm().name()));
        }
        self.cover_lifetime(&client.tenant, client.access_token_ttl_s.unwrap_or(0));
        if client.disabled && was_disabled == Some(false) {
            self.revoke_all_of(&mut client, command.seed, step);
        }
        client.updated_at_ms = step.now.0;
        client.fence = step.fence();
        step.outdated.add(Premise::Client(Incarnation(client.incarnation)));
        step.outdated.add(Premise::Names);
        self.clients.put(client.clone());
        self.set_logout_channel(&client);
        if command.sharing.is_some() {
            self.share(ShareKind::Client, &client.id, &client.tenant, command.sharing.as_ref(), step);
        }
        Ok(outcome::Kind::Client(client))
    }

    /// The client's names that are another tenant's. Each must be shared with its own, unless the client had it already.
    /// One that it had stays borrowed when it becomes nobody's, so that no change to the client claims it unasked.
    fn names_to_borrow(&self, client: &Client) -> Result<Vec<String>, Refused> {
        let had = |name: &String| self.clients.get(&client.id).is_some_and(|old| old.borrowed_names.contains(name));
        let foreign = names_of(client).filter(|name| self.owner_of(name).map_or(had(name), |it| it != client.tenant));
        let borrowed = foreign.map(|name| {
            let may = *name != client.id && (had(name) || self.is_shared_with(ShareKind::Name, name, &client.tenant));
            if may { Ok(name.clone()) } else { Err(Refusal::NameTaken.about(name)) }
        });
        borrowed.collect()
    }

    /// Whoever could change a shared client could mint tokens for its guests, so its own tenant's admins cannot.
    pub(crate) fn guard_shared(&self, id: &str, step: &Step) -> Result<(), Refused> {
        self.shares.get(ShareKind::Client, id).map_or(Ok(()), |_| step.caller.require_super())
    }

    pub(crate) fn revoke_client(&mut self, command: RevokeClient, step: &mut Step) -> Ruling {
        let mut client = self.client_to_end(&command.tenant, &command.id, "client.revoke", step)?;
        self.revoke_all_of(&mut client, command.seed, step);
        client.fence = step.fence();
        self.clients.put(client.clone());
        Ok(outcome::Kind::Client(client))
    }

    /// Ends the client's tokens, sessions and API keys. The caller stores it.
    fn revoke_all_of(&mut self, client: &mut Client, seed: u64, step: &mut Step) {
        self.reincarnate(client, seed, step);
        client.revoked_at_ms = Some(step.now.0);
        self.api_keys.forget_client(&client.tenant, &client.id);
        self.orphan_sessions(step);
    }

    /// A new incarnation ends all of the client's tokens in one step, for good, because validation looks for theirs.
    pub(crate) fn reincarnate(&mut self, client: &mut Client, seed: u64, step: &mut Step) {
        self.publish_end_of(client, step);
        step.outdated.add(Premise::Client(Incarnation(client.incarnation)));
        client.first_incarnation = Some(client.identity());
        while self.clients.incarnation(Incarnation(client.incarnation)).is_some() {
            client.incarnation = next_incarnation(client.incarnation, seed);
        }
    }

    /// The client, if the caller may end all that it has. The built-in one's incarnation is the whole tenant's.
    fn client_to_end(&self, tenant: &str, id: &str, act: &str, step: &mut Step) -> Result<Client, Refused> {
        step.require_admin(tenant)?;
        step.audit(act, id);
        let client = self.clients.get(id).filter(|client| client.tenant == tenant);
        let client = client.ok_or_else(|| Refusal::NotFound.about(id))?;
        if id.starts_with(BUILT_IN_PREFIX) {
            return Err(Refusal::WrongState.about("built in"));
        }
        self.guard_shared(id, step).map(|()| Client::clone(client))
    }

    /// The client's tokens die with it, because validation looks for its incarnation.
    pub(crate) fn delete_client(&mut self, command: DeleteClient, step: &mut Step) -> Ruling {
        let client = self.client_to_end(&command.tenant, &command.id, "client.delete", step)?;
        self.publish_end_of(&client, step);
        self.remove_client(&client, step);
        self.orphan_sessions(step);
        DONE
    }

    pub(crate) fn remove_client(&mut self, client: &Client, step: &mut Step) {
        step.outdated.add(Premise::Client(Incarnation(client.incarnation)));
        // Strangers can have their own clients removed at will, and those hold no API's name.
        if client.registration.is_none() || !client.audiences.is_empty() {
            step.outdated.add(Premise::Names);
        }
        self.forget_shared_client(&client.id);
        self.drop_policies_of(&client.tenant, Grantee::Client(&client.id));
        self.api_keys.forget_client(&client.tenant, &client.id);
        self.clients.remove(&client.id);
    }
}

fn next_incarnation(old: u64, seed: u64) -> u64 {
    let hash = digest::digest(&digest::SHA256, &[old.to_be_bytes(), seed.to_be_bytes()].concat());
    hash.as_ref().first_chunk().copied().map_or(seed, u64::from_be_bytes)
}
