------------------------------- MODULE Delete -------------------------------
(***************************************************************************)
(* A deletion marks rows by their numbers, while loads arrive, merges move *)
(* and renumber the rows, and the leader changes.                          *)
(*                                                                         *)
(* 1. It waits until the loads acknowledged before it are committed.       *)
(* 2. It takes a view of the table's parts, and finds its rows in that.    *)
(* 3. The leader that gave the view adds them to the masks, in one step.   *)
(*                                                                         *)
(* A merge that keeps the order carries over the masks that its parts have *)
(* when it ends, and the open deletion follows its rows. A purge leaves    *)
(* out the dead rows. It ends only between deletions, and is dropped if    *)
(* one has marked its part meanwhile.                                      *)
(*                                                                         *)
(* Carpool.tla shows that each acknowledged load commits once, in order,   *)
(* and that a commit survives a crash. So here a backend is a durable      *)
(* queue, a load is one row, and a step of the leader is durable.          *)
(***************************************************************************)
EXTENDS Naturals, Sequences, TLC

CONSTANTS MaxLoads, MaxDeletes, MaxCrashes

VARIABLES loads,     \* how many were acknowledged; each is known by its number
          committed, \* how many of those are in the table
          parts,     \* each has its rows, and the set of the places among them that are dead
          deletion,  \* the client's, with the part and the place at which each of its rows is now
          open,      \* whether the leader knows of that deletion
          job,       \* the merge under way, with its parts as they were when it began
          deleted,   \* history: the loads that a deletion has found and committed
          owed,      \* history: those that it matched, and that were acknowledged before it began
          deletes, crashes

table == <<loads, committed, parts>>
history == <<deleted, owed>>
spent == <<deletes, crashes>>
vars == <<table, deletion, open, job, history, spent>>

NoDeletion == [stage |-> "none"]
NoJob == [kind |-> "none"]

LivePlaces(part) == DOMAIN part.rows \ part.dead
Visible == UNION {{parts[i].rows[n] : n \in LivePlaces(parts[i])} : i \in DOMAIN parts}

Init ==
    /\ loads = 0 /\ committed = 0 /\ parts = <<>> /\ deletion = NoDeletion /\ open = FALSE /\ job = NoJob
    /\ deleted = {} /\ owed = {} /\ deletes = 0 /\ crashes = 0

Acknowledge ==
    /\ loads < MaxLoads /\ loads' = loads + 1
    /\ UNCHANGED <<committed, parts, deletion, open, job, history, spent>>

Commit ==
    /\ committed < loads /\ committed' = committed + 1
    /\ parts' = Append(parts, [rows |-> <<committed'>>, dead |-> {}])
    /\ UNCHANGED <<loads, deletion, open, job, history, spent>>

-----------------------------------------------------------------------------
(* Deletions.                                                              *)

Call ==
    /\ deletion.stage = "none" /\ deletes < MaxDeletes /\ deletes' = deletes + 1
    /\ \E match \in 1..MaxLoads : deletion' = [stage |-> "flushing", match |-> match, before |-> loads]
    /\ UNCHANGED <<table, open, job, history, crashes>>

Flushed == committed >= deletion.before

Found(match) == {at \in (DOMAIN parts) \X (1..MaxLoads) : at[2] \in LivePlaces(parts[at[1]]) /\ parts[at[1]].rows[at[2]] = match}

Begin ==
    /\ deletion.stage = "flushing" /\ Flushed /\ open' = TRUE
    /\ deletion' = [deletion EXCEPT !.stage = "open"] @@ [found |-> {deletion.match} \cap Visible, at |-> Found(deletion.match)]
    /\ UNCHANGED <<table, job, history, spent>>

Accepted == open

CommitDeletion ==
    /\ deletion.stage = "open" /\ Accepted
    /\ parts' = [i \in DOMAIN parts |-> [parts[i] EXCEPT !.dead = @ \cup {n \in 1..MaxLoads : <<i, n>> \in deletion.at}]]
    /\ deleted' = deleted \cup deletion.found /\ owed' = owed \cup ({deletion.match} \cap 1..deletion.before)
    /\ deletion' = NoDeletion /\ open' = FALSE
    /\ UNCHANGED <<loads, committed, job, spent>>

\* Its client fails or dies, or is told to begin again.
Abandon ==
    /\ deletion.stage = "open" /\ deletion' = NoDeletion /\ open' = FALSE
    /\ UNCHANGED <<table, job, history, spent>>

-----------------------------------------------------------------------------
(* Merges.                                                                 *)

StartMerge == \E i \in 1..(Len(parts) - 1) :
    /\ job.kind = "none" /\ job' = [kind |-> "merge", at |-> i, was |-> SubSeq(parts, i, i + 1)]
    /\ UNCHANGED <<table, deletion, open, history, spent>>

StartPurge == \E i \in DOMAIN parts :
    /\ job.kind = "none" /\ parts[i].dead # {} /\ job' = [kind |-> "purge", at |-> i, was |-> <<parts[i]>>]
    /\ UNCHANGED <<table, deletion, open, history, spent>>

Present == SubSeq(parts, job.at, job.at + Len(job.was) - 1)

Replace(part) == parts' = SubSeq(parts, 1, job.at - 1) \o <<part>> \o SubSeq(parts, job.at + Len(job.was), Len(parts))

Carried == Present

Followed(at) ==
    IF at[1] <= job.at THEN at
    ELSE IF at[1] = job.at + 1 THEN <<job.at, Len(job.was[1].rows) + at[2]>>
    ELSE <<at[1] - 1, at[2]>>

FinishMerge ==
    /\ job.kind = "merge" /\ job' = NoJob
    /\ Replace([rows |-> job.was[1].rows \o job.was[2].rows,
                dead |-> Carried[1].dead \cup {Len(job.was[1].rows) + n : n \in Carried[2].dead}])
    /\ deletion' = IF open THEN [deletion EXCEPT !.at = {Followed(at) : at \in @}] ELSE deletion
    /\ UNCHANGED <<loads, committed, open, history, spent>>

MayRenumber == ~open
Untouched == Present = job.was

FinishPurge ==
    /\ job.kind = "purge" /\ MayRenumber /\ job' = NoJob
    /\ LET was == job.was[1]
           IsLive(row) == \E n \in LivePlaces(was) : was.rows[n] = row
       IN IF Untouched THEN Replace([rows |-> SelectSeq(was.rows, IsLive), dead |-> {}]) ELSE UNCHANGED parts
    /\ UNCHANGED <<loads, committed, deletion, open, history, spent>>

\* A restart, or a new leader. The client does not know.
Crash ==
    /\ crashes < MaxCrashes /\ crashes' = crashes + 1 /\ open' = FALSE /\ job' = NoJob
    /\ UNCHANGED <<table, deletion, history, deletes>>

Next == Acknowledge \/ Commit \/ Call \/ Begin \/ CommitDeletion \/ Abandon
        \/ StartMerge \/ StartPurge \/ FinishMerge \/ FinishPurge \/ Crash

Spec == Init /\ [][Next]_vars

-----------------------------------------------------------------------------

\* The table has each committed load that was not deleted, and no deleted one comes back.
Durable == Visible = 1..committed \ deleted

\* A deletion applies after every load that was acknowledged before it.
Ordered == owed \subseteq deleted
=============================================================================
