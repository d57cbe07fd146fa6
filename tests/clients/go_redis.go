package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/redis/go-redis/v9"
)

const items = 250

var script = redis.NewScript("redis.call('DEL', KEYS[2]) return redis.call('INCRBY', KEYS[1], ARGV[1])")

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	ctx := context.Background()
	client := redis.NewClient(&redis.Options{Addr: "127.0.0.1:" + os.Args[1]})

	pipeline := client.Pipeline()
	for number := 0; number < items; number++ {
		pipeline.Set(ctx, fmt.Sprint("item:", number), number, 0)
	}
	last := pipeline.Get(ctx, fmt.Sprint("item:", items-1))
	replies := must(pipeline.Exec(ctx))
	fmt.Println("pipeline", len(replies), last.Val())

	transaction := client.TxPipeline()
	sum := transaction.IncrBy(ctx, "account:a", 5)
	added := transaction.HSet(ctx, "account:b", "name", "Ada")
	must(transaction.Exec(ctx))
	fmt.Println("transaction", sum.Val(), added.Val())

	err := client.Watch(ctx, func(watching *redis.Tx) error {
		must(client.Incr(ctx, "account:a").Result())
		doomed := watching.TxPipeline()
		doomed.Del(ctx, "account:a")
		_, err := doomed.Exec(ctx)
		return err
	}, "account:a")
	if errors.Is(err, redis.TxFailedErr) {
		fmt.Println("conflict aborted")
	} else {
		fmt.Println("conflict", err)
	}

	keys := map[string]bool{}
	scan := client.Scan(ctx, 0, "item:*", 0).Iterator()
	for scan.Next(ctx) {
		keys[scan.Val()] = true
	}
	fmt.Println("scan", must(len(keys), scan.Err()))

	fmt.Println("script", must(script.Run(ctx, client, []string{"account:a", "item:0"}, 10).Int()))
}
