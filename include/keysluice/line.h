/* Keys for the stations of a production line. */
#ifndef KEYSLUICE_LINE_H
#define KEYSLUICE_LINE_H

#include <keysluice/vault.h>

#endif
