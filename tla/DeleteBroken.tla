---------------------------- MODULE DeleteBroken ----------------------------
(* Mistakes that a deletion or a merge could make. Each configuration in   *)
(* configs/DeleteBroken puts one in, and TLC must find it.                 *)
EXTENDS Delete

Always == TRUE
AsTheyWere == job.was
Stays(at) == at
=============================================================================
