# shellcheck shell=bash
# Completion for keysluice(1). It asks the command's own help, so it is never out of date.

_keysluice() {
	local program=${COMP_WORDS[0]} current=${COMP_WORDS[COMP_CWORD]} words=() choices i
	for ((i = 1; i < COMP_CWORD; i++)); do
		case ${COMP_WORDS[i]} in
		--vault | --pin-file) ((++i < COMP_CWORD)) || return 0 ;;
		-*) ;;
		*) words+=("${COMP_WORDS[i]}") ;;
		esac
	done
	if [[ $current == -* ]]; then
		choices=$("$program" --help "${words[@]:0:2}" 2>/dev/null | grep -oE '^  --[a-z-]+')
	elif ((${#words[@]} < 2)); then
		choices=$("$program" --help --json 2>/dev/null | sed -n 's/^ *"command": "\(.*\)",$/\1/p' |
			awk -v first="${words[0]:-}" 'first == "" { print $1 } $1 == first { print $2 }' | sort -u)
	fi
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$current")
}

complete -o default -F _keysluice keysluice
